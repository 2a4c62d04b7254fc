/*
 * settings.h
 *	  The xmlsync.* configuration parameters.
 */
#ifndef PG_SETTINGS_H
#define PG_SETTINGS_H

#include "datatype/timestamp.h"

extern bool settings_optimize;
extern bool settings_auto_convert;

/* These turn the strategies of subscriptions/strategy/strategies.h on and off. */
extern bool settings_enable_linear;
extern bool settings_enable_by_key;
extern bool settings_enable_top_n;
extern bool settings_enable_compare;
extern double settings_strategy_above_cost;

extern void settings_define(void);

extern bool settings_group_commit(void);
extern int settings_memory_limit(void); /* in megabytes */

/* The time before which things are old enough to forget.  A NULL interval means the setting. */
extern TimestampTz settings_history_cutoff(const Interval *keep);
extern TimestampTz settings_request_cutoff(const Interval *keep);

extern TimestampTz settings_change_cutoff(void);
extern TimestampTz settings_client_cutoff(void);

extern int settings_check_timeout(void);	 /* in milliseconds */
extern int settings_tick(void);				 /* in milliseconds */
extern int settings_max_subscriptions(void); /* of one client */
extern size_t settings_max_result(void);	 /* in bytes */
extern size_t settings_max_kept(void);		 /* in bytes */

extern void settings_check_retention(const Interval *keep);

#endif
