/*
 * settings.c
 *	  The xmlsync.* configuration parameters.
 *
 * Only a superuser may set a retention: a commit prunes by it, so any writer who could would be
 *able to erase the history of a document that is not theirs.
 */
#include "postgres.h"

#include "utils/datetime.h"
#include "utils/guc.h"
#include "utils/timestamp.h"

#include "store/settings.h"

bool settings_optimize = true;
bool settings_group_commit = true;

static char *history_text;
static char *request_text;
static double history_microseconds;
static double request_microseconds;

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

	if (ParseDateTime(text, buffer, sizeof(buffer), fields, types, MAXDATEFIELDS, &count) != 0 ||
		DecodeInterval(fields, types, count, INTERVAL_FULL_RANGE, &type, &parts) != 0 ||
		type != DTK_DELTA)
		return -1;
	return microseconds((double) parts.tm_year * MONTHS_PER_YEAR + parts.tm_mon, parts.tm_mday,
						(double) parts.tm_usec);
}

static bool
check_retention(char **text, void **extra, GucSource source)
{
	if (parse_interval(*text) >= 0)
		return true;
	GUC_check_errdetail("A retention is an interval that is not negative, such as \"30 days\".");
	return false;
}

static void
assign_history(const char *text, void *extra)
{
	history_microseconds = parse_interval(text);
}

static void
assign_request(const char *text, void *extra)
{
	request_microseconds = parse_interval(text);
}

void
settings_define(void)
{
	DefineCustomStringVariable(
		"xmlsync.retention", "Sets how long a version is kept after it was superseded.", NULL,
		&history_text, "30 days", PGC_SUSET, 0, check_retention, assign_history, NULL);
	DefineCustomStringVariable(
		"xmlsync.request_retention", "Sets how long the verdict on a request id is kept.", NULL,
		&request_text, "90 days", PGC_SUSET, 0, check_retention, assign_request, NULL);
	DefineCustomBoolVariable("xmlsync.optimize", "Enables the value index and every short cut.",
							 "Results are the same either way; turning it off is for tests.",
							 &settings_optimize, true, PGC_USERSET, 0, NULL, NULL, NULL);
	DefineCustomBoolVariable("xmlsync.group_commit",
							 "Lets the writers of a busy document share flushes of the WAL.",
							 "Its readers may then have to wait for a flush.",
							 &settings_group_commit, true, PGC_SUSET, 0, NULL, NULL, NULL);
	MarkGUCPrefixReserved("xmlsync");
}

static double
span(const Interval *interval)
{
	return microseconds(interval->month, interval->day, (double) interval->time);
}

static TimestampTz
cutoff(const Interval *keep, double setting)
{
	return GetCurrentTimestamp() - (int64) Min(keep ? span(keep) : setting, 1e17);
}

TimestampTz
settings_history_cutoff(const Interval *keep)
{
	return cutoff(keep, history_microseconds);
}

TimestampTz
settings_request_cutoff(const Interval *keep)
{
	return cutoff(keep, request_microseconds);
}

void
settings_check_retention(const Interval *keep)
{
	if (keep && span(keep) < 0)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("a retention must not be negative"));
}
