-- What mistakes look like.
SET search_path = xmlsync;
\pset format unaligned

SELECT put_document('memo', '<memo to="Ann"/>') \gset
SELECT get_document('Memo');
SELECT get_document('memo', as_of => 1);
SELECT put_document('memo', NULL::text);

SELECT * FROM evaluate('memo', '/memo[@to = ]');
SELECT * FROM evaluate('memo', '/m:memo');
SELECT * FROM evaluate('memo', 'upper-case(/memo)');

SELECT * FROM commit_request('memo', '<patch><move sel="/memo"/></patch>');
SELECT * FROM commit_request('memo', '<patch><add sel="/memo">Hi</add><remove sel="/memo"/></patch>');
SELECT * FROM status_check('memo', '[{"xpath": "/memo", "ts": 1}, {"path": "/memo", "ts": 1}]');

-- The wording for bad XML is libxml2's, and differs by version.
\set VERBOSITY sqlstate
SELECT put_document('memo', '<memo>');

SELECT get_document('memo');
SELECT drop_document('memo') \gset
