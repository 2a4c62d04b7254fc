-- Two clients edit one document offline. Needs pick.sql, client.sql, and the variable "file".
-- Each statement is a transaction of its own: the server keeps nothing open for a client.

\lo_import :file
\set ON_ERROR_STOP off
SELECT store(lo_get(:LASTOID)) AS size \gset
\set ON_ERROR_STOP on
\if :ERROR
	\warn 'demo: could not store' :file
	SELECT expect(false, 'a well-formed XML document that needs no external entity');
\endif
\echo
\echo 'The server stores' :file '(':size 'bytes).'

SELECT cardinality(small_values()) < 2 AS too_few \gset
\if :too_few
	\echo 'It has too few short values to edit, so the stored copy gets two <note> elements.'
	SELECT expect(committed, 'the notes to be added')
	FROM xmlsync.commit_request('demo',
		'<patch><add sel="/*"><note>first</note><note>second</note></add></patch>'::xml) \gset
\endif

SELECT paths[1] AS a, paths[2] AS b, value_of(paths[1]) AS old_a, value_of(paths[2]) AS old_b
FROM small_values() AS paths \gset
\set alices_a :old_a ' (Alice)'
\set bobs_b :old_b ' (Bob)'
\echo '   A is' :a '= "':old_a'"'
\echo '   B is' :b '= "':old_b'"'

\echo
\echo '1. Alice reads A and goes offline.'
SELECT * FROM fetch_values(:'a') \gset alice_
\echo '  ' :alice_cost

\echo
\echo '2. Bob reads A and B and goes offline.'
SELECT * FROM fetch_values(:'a', :'b') \gset bob_
\echo '  ' :bob_cost

\echo
\echo '3. Alice comes back with an edit: A = "':alices_a'".'
SELECT *, expect(committed, 'Alice''s edit to commit') FROM edit(:'a', :alice_ts, :'alices_a') \gset
\echo '   Committed.'
\echo '  ' :cost

\echo
\echo '4. Bob comes back with an unrelated edit: B = "':bobs_b'".'
SELECT *, expect(committed, 'Bob''s edit to commit') FROM edit(:'b', :bob_ts, :'bobs_b') \gset
\echo '   Committed: the document has changed since he read it, but B has not.'
\echo '  ' :cost

\echo
\echo '5. Bob sends a third edit, made from his old copy: A = "':old_a' (Bob)".'
SELECT *,
	expect(NOT committed AND reason = 'conflict', 'a conflict'),
	expect(strpos(diff, '(Alice)') > 0, 'the refusal to carry Alice''s value'),
	expect(value_of(:'a') = :'alices_a', 'the refusal to change nothing')
FROM edit(:'a', :bob_ts, :'old_a' || ' (Bob)') \gset refusal_
\echo '   Refused: it would overwrite Alice''s. The refusal carries only the value that changed:'
\echo '  ' :refusal_diff
\echo '  ' :refusal_cost

\echo
\set final_a :alices_a ' (Bob)'
\echo '6. Bob restarts from that value, with no other request: A = "':final_a'".'
SELECT *, expect(committed, 'the restart to commit') FROM edit(:'a', :refusal_ts, :'final_a') \gset
\echo '   Committed.'
\echo '  ' :cost

SELECT expect(value_of(:'a') = :'final_a' AND value_of(:'b') = :'bobs_b', 'all three edits to be kept'),
	expect(NOT EXISTS (SELECT FROM xmlsync.verify('demo')), 'verify to find no fault') \gset
SELECT sum(bytes) AS total, count(*) AS trips, count(*) * :size AS whole FROM traffic \gset
\echo
\echo 'The server now has A = "':final_a'" and B = "':bobs_b'". No edit was lost.'
\echo 'The' :trips 'round trips took' :total 'bytes; sending the document each time would take' :whole'.'
