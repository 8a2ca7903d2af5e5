/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RIO_STRAY_H
#define RIO_STRAY_H

/* Logs what the protected page at @address holds, and that the code at @ip stored to it. */
void rio_report_stray_store(unsigned long address, unsigned long ip);

#endif
