-- A client fetches only what it lacks.
SET search_path = xmlsync;
\pset format unaligned

-- Leaves out the root's id and the ts, which differ in every run.
CREATE FUNCTION pg_temp.shown(diff xml) RETURNS text
RETURN regexp_replace(diff::text, ' (root|ts)="\w+"', '', 'g');

SELECT put_document('school', '<school><course id="db"><seats>12</seats></course>'
	'<course id="ai"><seats>0</seats></course></school>') AS ts \gset
SELECT pg_temp.shown(diff) FROM query('school', '//course[seats > 0]');

-- Holding that answer, it is sent only the other course.
SELECT jsonb_build_array(jsonb_build_object('xpath', '//course[seats > 0]', 'ts', :ts)) AS held \gset
SELECT pg_temp.shown(diff), needed FROM query('school', '//course', :'held');

-- Nothing is stale until its course changes.
SELECT diff IS NULL AS fresh, stale FROM status_check('school', :'held');
SELECT committed FROM commit_request('school', '<patch><replace sel="//course[1]/seats/text()">11</replace></patch>');
SELECT pg_temp.shown(diff), stale FROM status_check('school', :'held');

-- Once its version is pruned, the answer is sent whole.
SELECT prune('0', 'school');
SELECT pg_temp.shown(diff), stale FROM status_check('school', :'held');

SELECT drop_document('school') \gset
