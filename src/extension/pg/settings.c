/*
 * settings.c
 *	  The xmlsync.* configuration parameters.
 *
 * Only a superuser may set a retention: a commit prunes by it, so any writer who could would be
 * able to erase the history of a document that is not theirs.
 */
#include "postgres.h"

#include <float.h>
#include <limits.h>

#include "utils/datetime.h"
#include "utils/guc.h"
#include "utils/timestamp.h"

#include "extension/pg/settings.h"

/* In microseconds: some three thousand years. */
#define FOR_EVER 1e17

/* A jsonb value holds 256 MB. */
#define MAX_RESULT_KILOBYTES (256 * 1024)

/*
 * Until the library is loaded, anyone can give a setting any value, and one from the connection's
 * options even displaces the administrator's.  The server then refuses it and falls back to the
 * default.  So that this shortens no retention, such a setting counts as unknown, and the session
 * takes the careful course.  The same goes for a malformed value.
 */
typedef struct Guarded
{
	bool given; /* a value other than the default was accepted */
	bool unknown;
} Guarded;

typedef struct Retention
{
	Guarded guard;
	char *text;
	double microseconds;
} Retention;

typedef struct Limit
{
	Guarded guard;
	int value;
	int careful;
} Limit;

bool settings_optimize = true;
bool settings_auto_convert = true;
bool settings_enable_linear = true;
bool settings_enable_by_key = true;
bool settings_enable_top_n = true;
bool settings_enable_compare = true;
double settings_strategy_above_cost = 200;

static Retention history;
static Retention requests;
static Retention changes;
static Retention clients;
static Guarded group_commit_guard;
static bool group_commit = true;
static Limit memory = {.value = 2048, .careful = 16};
static Limit checking = {.value = 1000, .careful = 100};
static Limit tick = {.value = 60000, .careful = 60000};
static Limit subscriptions = {.value = 100000, .careful = 100};
static Limit result = {.value = 64 * 1024, .careful = 1024};
static Limit kept = {.value = 256 * 1024, .careful = 1024};

/* In a double, so that "a million years" cannot overflow. */
static double
microseconds(double months, double days, double time)
{
	return (months * DAYS_PER_MONTH + days) * USECS_PER_DAY + time;
}

/* The input function of interval would raise errors, which a check hook must not.  -1 if bad. */
static double
parse_interval(const char *text)
{
	char buffer[256];
	char *fields[MAXDATEFIELDS];
	int types[MAXDATEFIELDS];
	int count;
	int type;
	struct pg_itm_in parts = {0};
	int error = ParseDateTime(text, buffer, sizeof(buffer), fields, types, MAXDATEFIELDS, &count);

	if (error == 0)
		error = DecodeInterval(fields, types, count, INTERVAL_FULL_RANGE, &type, &parts);
	if (error == DTERR_BAD_FORMAT)
		error = DecodeISO8601Interval(unconstify(char *, text), &type, &parts);
	if (error != 0 || type != DTK_DELTA)
		return -1;
	return microseconds((double) parts.tm_year * MONTHS_PER_YEAR + parts.tm_mon, parts.tm_mday,
						(double) parts.tm_usec);
}

static bool
admit(Guarded *guard, GucSource source)
{
	guard->given |= source != PGC_S_DEFAULT;
	guard->unknown &= source != PGC_S_SESSION;
	return true;
}

static bool
check_retention(Retention *retention, const char *text, GucSource source)
{
	if (parse_interval(text) >= 0)
		return admit(&retention->guard, source);
	GUC_check_errdetail("A retention is an interval that is not negative, such as \"30 days\".");
	return false;
}

/* The server tells a hook nothing of its setting, so each needs its own. */
#define RETENTION_HOOKS(retention)                                                                 \
	static bool check_##retention(char **text, void **extra, GucSource source)                     \
	{                                                                                              \
		return check_retention(&(retention), *text, source);                                       \
	}                                                                                              \
	static void assign_##retention(const char *text, void *extra)                                  \
	{                                                                                              \
		(retention).microseconds = parse_interval(text);                                           \
	}

#define LIMIT_HOOK(limit)                                                                          \
	static bool check_##limit(int *value, void **extra, GucSource source)                          \
	{                                                                                              \
		return admit(&(limit).guard, source);                                                      \
	}

RETENTION_HOOKS(history)
RETENTION_HOOKS(requests)
RETENTION_HOOKS(changes)
RETENTION_HOOKS(clients)
LIMIT_HOOK(memory)
LIMIT_HOOK(checking)
LIMIT_HOOK(tick)
LIMIT_HOOK(subscriptions)
LIMIT_HOOK(result)
LIMIT_HOOK(kept)

static bool
check_group_commit(bool *value, void **extra, GucSource source)
{
	return admit(&group_commit_guard, source);
}

static bool
has_placeholder(const char *name)
{
	return GetConfigOption(name, true, false) != NULL;
}

static void
define_retention(Retention *retention, const char *name, const char *description,
				 const char *standard, GucStringCheckHook check, GucStringAssignHook assign)
{
	bool was_set = has_placeholder(name);

	DefineCustomStringVariable(name, description, NULL, &retention->text, standard, PGC_SUSET, 0,
							   check, assign, NULL);
	retention->guard.unknown = was_set && !retention->guard.given;
}

static void
define_limit(Limit *limit, const char *name, const char *description, int most, int unit,
			 GucIntCheckHook check)
{
	bool was_set = has_placeholder(name);

	DefineCustomIntVariable(name, description, NULL, &limit->value, limit->value, 1, most,
							PGC_SUSET, unit, check, NULL, NULL);
	limit->guard.unknown = was_set && !limit->guard.given;
}

static void
define_switch(bool *value, const char *name, const char *description)
{
	DefineCustomBoolVariable(name, description, NULL, value, true, PGC_USERSET, 0, NULL, NULL,
							 NULL);
}

static void
define_strategies(void)
{
	define_switch(&settings_enable_linear, "xmlsync.enable_linear",
				  "Enables computing the change of a result by delta queries.");
	define_switch(&settings_enable_by_key, "xmlsync.enable_by_key",
				  "Enables computing the change of a result for the affected keys only.");
	define_switch(&settings_enable_top_n, "xmlsync.enable_top_n",
				  "Enables those strategies for queries with ORDER BY and LIMIT.");
	define_switch(&settings_enable_compare, "xmlsync.enable_compare",
				  "Enables keeping results, to compare later ones with.");
	DefineCustomRealVariable(
		"xmlsync.strategy_above_cost",
		"Sets the cost below which a check runs a query rather than read its kept result.", NULL,
		&settings_strategy_above_cost, settings_strategy_above_cost, 0, DBL_MAX, PGC_USERSET, 0,
		NULL, NULL, NULL);
	define_limit(&kept, "xmlsync.max_kept",
				 "Sets the total size of the results that are kept between pulls.", INT_MAX,
				 GUC_UNIT_KB, check_kept);
}

void
settings_define(void)
{
	bool was_set = has_placeholder("xmlsync.group_commit");

	DefineCustomBoolVariable("xmlsync.group_commit",
							 "Lets the writers of a busy document share flushes of the WAL.",
							 "Its readers may then have to wait for a flush.", &group_commit, true,
							 PGC_SUSET, 0, check_group_commit, NULL, NULL);
	group_commit_guard.unknown = was_set && !group_commit_guard.given;
	define_retention(&history, "xmlsync.retention",
					 "Sets how long a version is kept after it was superseded.", "30 days",
					 check_history, assign_history);
	define_retention(&requests, "xmlsync.request_retention",
					 "Sets how long the verdict on a request id is kept.", "90 days",
					 check_requests, assign_requests);
	define_retention(&changes, "xmlsync.change_retention",
					 "Sets how long the changed rows of watched tables are kept for patches.",
					 "7 days", check_changes, assign_changes);
	define_retention(&clients, "xmlsync.client_retention",
					 "Sets how long a client is kept after it was last heard of.", "90 days",
					 check_clients, assign_clients);
	define_limit(&memory, "xmlsync.memory_limit", "Sets the most memory that one call may use.",
				 INT_MAX, GUC_UNIT_MB, check_memory);
	define_limit(&checking, "xmlsync.check_timeout",
				 "Sets how long checking one subscription may take.", INT_MAX, GUC_UNIT_MS,
				 check_checking);
	define_limit(&tick, "xmlsync.tick",
				 "Sets how often the subscriptions that read the clock are checked.", INT_MAX,
				 GUC_UNIT_MS, check_tick);
	define_limit(&subscriptions, "xmlsync.max_subscriptions",
				 "Sets how many subscriptions one client may have.", INT_MAX - 1, 0,
				 check_subscriptions);
	define_limit(&result, "xmlsync.max_result",
				 "Sets the size of the largest result or patch that a pull returns.",
				 MAX_RESULT_KILOBYTES, GUC_UNIT_KB, check_result);
	DefineCustomBoolVariable("xmlsync.optimize", "Enables the value index and every short cut.",
							 "Results are the same either way; turning it off is for tests.",
							 &settings_optimize, true, PGC_USERSET, 0, NULL, NULL, NULL);
	DefineCustomBoolVariable("xmlsync.auto_convert",
							 "Lets a background worker convert the documents of earlier releases.",
							 NULL, &settings_auto_convert, true, PGC_SUSET, 0, NULL, NULL, NULL);
	define_strategies();
	MarkGUCPrefixReserved("xmlsync");
}

bool
settings_group_commit(void)
{
	return group_commit && !group_commit_guard.unknown;
}

static int
limit_value(const Limit *limit)
{
	return limit->guard.unknown ? limit->careful : limit->value;
}

int
settings_memory_limit(void)
{
	return limit_value(&memory);
}

int
settings_check_timeout(void)
{
	return limit_value(&checking);
}

int
settings_tick(void)
{
	return limit_value(&tick);
}

int
settings_max_subscriptions(void)
{
	return limit_value(&subscriptions);
}

size_t
settings_max_result(void)
{
	return (size_t) limit_value(&result) * 1024;
}

size_t
settings_max_kept(void)
{
	return (size_t) limit_value(&kept) * 1024;
}

static double
span(const Interval *interval)
{
	return microseconds(interval->month, interval->day, (double) interval->time);
}

static TimestampTz
cutoff(const Interval *keep, const Retention *setting)
{
	double kept = keep ? span(keep) : setting->guard.unknown ? FOR_EVER : setting->microseconds;

	return GetCurrentTimestamp() - (int64) Min(kept, FOR_EVER);
}

TimestampTz
settings_history_cutoff(const Interval *keep)
{
	return cutoff(keep, &history);
}

TimestampTz
settings_request_cutoff(const Interval *keep)
{
	return cutoff(keep, &requests);
}

TimestampTz
settings_change_cutoff(void)
{
	return cutoff(NULL, &changes);
}

TimestampTz
settings_client_cutoff(void)
{
	return cutoff(NULL, &clients);
}

void
settings_check_retention(const Interval *keep)
{
	if (keep && span(keep) < 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("a retention must not be negative"));
}
