-- put_document over an existing document commits only the difference.
\ir helpers.psql
SELECT no_plan();

CREATE FUNCTION keeps(before text, after text, was text, now text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	born bigint := fresh('d', before);
	old_ids text := ids('d', was);
BEGIN
	PERFORM put_document('d', after);
	RETURN concat_ws(', and ', CASE old_ids = ids('d', now) WHEN true THEN 'kept' WHEN false THEN 'new' END,
		nullif(stored('d'), after), nullif(stored('d', born), before), (SELECT min(f) FROM verify('d') f));
END $$;

SELECT is(keeps(before, after, was, coalesce(now, was)), expected, what) FROM (VALUES
	('<r><a>1</a><b>2</b></r>', '<r><a>9</a><b>2</b></r>', '//b | //b/text()', NULL, 'kept', 'beside a change'),
	('<r><i>1</i><i>2</i></r>', '<r><i>0</i><i>1</i><i>2</i></r>', '//i', '//i[. > 0]', 'kept', 'after an insertion'),
	('<r><i>0</i><i>1</i><i>2</i></r>', '<r><i>1</i><i>2</i></r>', '//i[. > 0]', NULL, 'kept', 'after a removal'),
	('<r><i id="a">1</i><i id="b">2</i></r>', '<r><i id="b">1</i></r>', '//i[@id="b"]', NULL, 'kept', 'equal name and id'),
	('<r><i id="a">1</i></r>', '<r><i id="b">1</i></r>', '//i', NULL, 'new', 'another id'),
	('<r><a>1</a></r>', '<r><b>1</b></r>', 'r/*', NULL, 'new', 'another name'),
	('<r a="1" b="2"/>', '<r a="9" c="3"/>', '//@a', NULL, 'kept', 'an attribute with a new value'),
	('<r><a/><b/><c/></r>', '<r><c/><a/><b/></r>', '//a | //b', NULL, 'kept', 'what a moved node passes'),
	('<r>x<a/>y</r>', '<r>xy</r>', 'r', NULL, 'kept', 'around text that merges'),
	('<r><a/></r>', '<s><a/></s>', '/', NULL, 'kept', 'the root above a new document element'),
	('<r xmlns="urn:1"><a/></r>', '<r xmlns="urn:2"><a/></r>', '/*/*', NULL, 'new', 'another namespace'),
	('<r><a/></r>', '<r xmlns:p="urn:p"><a/><p:b/></r>', '//a', NULL, 'kept', 'under a new declaration')
) t(before, after, was, now, expected, what);

SELECT fresh('d', '<r x="1" y="2"><a>1</a><b>2</b></r>') AS first \gset
SELECT is(put_document('d', content), :first::bigint, 'nothing to commit: ' || what) FROM (VALUES
	('<r x="1" y="2"><a>1</a><b>2</b></r>', 'the same text'),
	($$<?xml version="1.0"?> <r x='1'  y="2" ><a>&#49;</a><b><![CDATA[2]]></b></r>$$, 'another spelling')
) t(content, what);

SELECT put_document('d', '<r x="1" y="2"><a>9</a><b>2</b></r>', :first) AS second \gset
SELECT cmp_ok(:second, '>', :first, 'if_ts of the newest version saves');
SELECT is(stale, '{1}', 'only readers of the change are stale') FROM status_check('d', entries(:first, '//a', '//b'));
SELECT throws_ok(statement, '40001', NULL, what) FROM (VALUES
	(format($$SELECT put_document('d', '<r/>', %s)$$, :first), 'if_ts of an older version'),
	(format($$SELECT put_document('d', '<r/>', %s)$$, :second + 1), 'if_ts from the future'),
	(format($$SELECT put_document('d', stored('d'), %s)$$, :first), 'an old if_ts with identical content'),
	(format($$SELECT put_document('absent', '<r/>', %s)$$, :second), 'if_ts without a document')
) t(statement, what);

SELECT put_document('d', '<!DOCTYPE r>' || stored('d')) AS third \gset
SELECT alike(stored('d'), '<!DOCTYPE r>%', 'a new DOCTYPE alone is saved');
SELECT unalike(stored('d', :second), '%DOCTYPE%', 'and is not in the version before');
SELECT is(stale, '{}', 'nor in any answer') FROM status_check('d', entries(:second, '/'));

SELECT fresh('d', '<!DOCTYPE r [<!ENTITY e "x"><!ATTLIST a k CDATA "v">]><!--c--><r><a>&e;</a></r>') AS first \gset
SELECT is(put_document('d', stored('d')), :first::bigint, 'what was read back is identical content');

SELECT fresh('d', '<!DOCTYPE r [<!ATTLIST a k ID #IMPLIED>]><r><a k="x"/></r>') AS first \gset
SELECT put_document('d', '<r><a k="x"/></r>') \gset
SELECT is(stale, '{1}', 'an answer of id() changes with the DOCTYPE') FROM status_check('d', entries(:first, 'id("x")'));

-- A row with a cell for each letter.
CREATE FUNCTION cells(letters text, gap text) RETURNS text
RETURN '<r>' || regexp_replace(letters, '.', gap || '<c>\&</c>', 'g') || '</r>';

-- Where a cell was appended next to an edited one, nothing tells which of the two is the old one.
SELECT is(keeps(cells(before, gap), cells(after, gap), nodes, nodes),
	'kept', format('no id moves from %s to %s, with "%s" between cells', before, after, gap))
FROM (VALUES ('00000', 'A000B', 5), ('00000', 'A0B0C', 5), ('0000000', '0A000B0', 7), ('A000B', '00000', 5),
	('010101', 'A1010B', 6), ('00000', 'A000BC', 4), ('00000', 'A0B00C', 5), ('00000', 'A0000B', 5)
) t(before, after, certain), unnest('{""," "}'::text[]) gap,
	format('(//c)[position() <= %1$s] | (//c/text())[position() <= %1$s]', certain) nodes;

SELECT fresh('d', cells('00000', '')) AS first \gset
SELECT ids('d', 'r/c[2]/text()') AS seat \gset
SELECT put_document('d', cells('A000B', '')) \gset
SELECT is(stale, '{1,5}', 'only readers of the edited cells are stale')
FROM status_check('d', entries(:first, 'r/c[1]', 'r/c[2]', 'r/c[3]', 'r/c[4]', 'r/c[5]'));
SELECT edit('d', format('<replace node="%s" ts="%s">X</replace>', :'seat', :first)) \gset
SELECT is(stored('d'), cells('AX00B', ''), 'a write by id reaches the cell that its author saw');

SELECT * FROM finish();
