# SPDX-License-Identifier: GPL-2.0
# Completion of rioctl(8).
# shellcheck shell=bash

_rioctl() {
	local word=${COMP_WORDS[COMP_CWORD]} command=${COMP_WORDS[1]} choices
	local -A options=(
		[format]=--force
		[identify]=--udev
		[check]=--json
		[status]=--json
		[checkpoint]=""
		[inspect]=--json
		[recover]="--salvage --overwrite --extract= --trust-ram --from-ring --discard --forget"
		[mirror]=--force
		[selftest]=--reset
	)

	if ((COMP_CWORD == 1)); then
		choices="${!options[*]} --help --version"
	elif [[ $word == -* ]]; then
		choices="${options[${command:-none}]-} --help"
	elif [[ $command == mirror && ${COMP_WORDS[*]:0:COMP_CWORD} =~ mirror( --force)?$ ]]; then
		choices="add remove replace"
	elif [[ -z $word && ($command == status || $command == checkpoint) ]]; then
		mapfile -t COMPREPLY < <(findmnt -lnt rio -o TARGET)
		compopt -o filenames 2>/dev/null
		return
	else
		return # to file names
	fi
	mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
	[[ ${COMPREPLY[*]} != *= ]] || compopt -o nospace 2>/dev/null
}

complete -o default -F _rioctl rioctl
