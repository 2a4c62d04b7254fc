/*
 * settings.c
 *	  The xmlsync.* configuration parameters.
 *
 * Only a superuser may set a retention: a commit prunes by it, so any writer who could would be
 * able to erase the history of a document that is not theirs.
 */
#include "postgres.h"

#include <limits.h>

#include "utils/datetime.h"
#include "utils/guc.h"
#include "utils/timestamp.h"

#include "store/settings.h"

/* In microseconds: some three thousand years. */
#define FOR_EVER 1e17

#define CAREFUL_MEMORY_LIMIT 16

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

bool settings_optimize = true;

static Retention history;
static Retention requests;
static Guarded group_commit_guard;
static bool group_commit = true;
static Guarded memory_guard;
static int memory_limit = 2048;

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

static bool
check_history(char **text, void **extra, GucSource source)
{
	return check_retention(&history, *text, source);
}

static bool
check_requests(char **text, void **extra, GucSource source)
{
	return check_retention(&requests, *text, source);
}

static bool
check_group_commit(bool *value, void **extra, GucSource source)
{
	return admit(&group_commit_guard, source);
}

static bool
check_memory_limit(int *value, void **extra, GucSource source)
{
	return admit(&memory_guard, source);
}

static void
assign_history(const char *text, void *extra)
{
	history.microseconds = parse_interval(text);
}

static void
assign_requests(const char *text, void *extra)
{
	requests.microseconds = parse_interval(text);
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
	was_set = has_placeholder("xmlsync.memory_limit");
	DefineCustomIntVariable("xmlsync.memory_limit", "Sets the most memory that one call may use.",
							NULL, &memory_limit, 2048, 1, INT_MAX, PGC_SUSET, GUC_UNIT_MB,
							check_memory_limit, NULL, NULL);
	memory_guard.unknown = was_set && !memory_guard.given;
	DefineCustomBoolVariable("xmlsync.optimize", "Enables the value index and every short cut.",
							 "Results are the same either way; turning it off is for tests.",
							 &settings_optimize, true, PGC_USERSET, 0, NULL, NULL, NULL);
	MarkGUCPrefixReserved("xmlsync");
}

bool
settings_group_commit(void)
{
	return group_commit && !group_commit_guard.unknown;
}

int
settings_memory_limit(void)
{
	return memory_guard.unknown ? CAREFUL_MEMORY_LIMIT : memory_limit;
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

void
settings_check_retention(const Interval *keep)
{
	if (keep && span(keep) < 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("a retention must not be negative"));
}
