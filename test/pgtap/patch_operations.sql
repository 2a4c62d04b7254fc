-- What each operation does to a document (RFC 5261, section 4), and which ids it keeps.
\ir helpers.psql
SELECT no_plan();

-- The patched document or the refusal, and anything else that is amiss.
CREATE FUNCTION patched(content text, operations text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	born bigint := fresh('d', content);
	before text := stored('d');
	result text := outcome(format($q$SELECT verdict('d', %L)$q$, operations));
BEGIN
	RETURN concat_ws(', and ', CASE result WHEN 'committed' THEN stored('d') ELSE result END,
		CASE WHEN result <> 'committed' AND newest('d') <> born THEN 'it made a version' END,
		CASE WHEN stored('d', born) <> before THEN 'the old version changed' END,
		(SELECT string_agg(fault, '; ') FROM verify('d') fault));
END $$;

SELECT is(patched('<r a="1">x<b/>y<c>z</c><!--k--><?p d?></r>', operations), expected, operations) FROM (VALUES
	('<add sel="r"><n/>t</add>', '<r a="1">x<b/>y<c>z</c><!--k--><?p d?><n/>t</r>'),
	('<add sel="r" pos="prepend"><n/>t</add>', '<r a="1"><n/>tx<b/>y<c>z</c><!--k--><?p d?></r>'),
	('<add sel="r/b" pos="before">1<n/>2</add>', '<r a="1">x1<n/>2<b/>y<c>z</c><!--k--><?p d?></r>'),
	('<add sel="r/b" pos="after">1<n/>2</add>', '<r a="1">x<b/>1<n/>2y<c>z</c><!--k--><?p d?></r>'),
	('<add sel="r/c/text()" pos="before">1</add>', '<r a="1">x<b/>y<c>1z</c><!--k--><?p d?></r>'),
	('<add sel="r/b"> <![CDATA[<]]> </add>', '<r a="1">x<b> &lt; </b>y<c>z</c><!--k--><?p d?></r>'),
	('<add sel="r" type="@n">&lt;</add>', '<r a="1" n="&lt;">x<b/>y<c>z</c><!--k--><?p d?></r>'),
	('<add sel="r/b" type="@xml:lang"/>', '<r a="1">x<b xml:lang=""/>y<c>z</c><!--k--><?p d?></r>'),
	('<replace sel="r/b"><n m="2">t</n></replace>', '<r a="1">x<n m="2">t</n>y<c>z</c><!--k--><?p d?></r>'),
	('<replace sel="r"> <n/> </replace>', '<n/>'),
	('<replace sel="r/@a"/>', '<r a="">x<b/>y<c>z</c><!--k--><?p d?></r>'),
	('<replace sel="r/text()[2]"> </replace>', '<r a="1">x<b/> <c>z</c><!--k--><?p d?></r>'),
	('<replace sel="r/c/text()"/>', '<r a="1">x<b/>y<c/><!--k--><?p d?></r>'),
	('<replace sel="r/comment()"><!--n--></replace>', '<r a="1">x<b/>y<c>z</c><!--n--><?p d?></r>'),
	('<replace sel="r/processing-instruction()"><?q e?></replace>', '<r a="1">x<b/>y<c>z</c><!--k--><?q e?></r>'),
	('<remove sel="r/b"/>', '<r a="1">xy<c>z</c><!--k--><?p d?></r>'),
	('<remove sel="r/@a"/>', '<r>x<b/>y<c>z</c><!--k--><?p d?></r>'),
	('<remove sel="//text() | //comment()" all="true"/>', '<r a="1"><b/><c/><?p d?></r>'),
	('<remove sel="r//node()" all="true"/>', '<r a="1"/>'),
	('<remove sel="//absent" all="true"/>', '<r a="1">x<b/>y<c>z</c><!--k--><?p d?></r>'),
	('<replace sel="r/*" all="true"><n/></replace>', '<r a="1">x<n/>y<n/><!--k--><?p d?></r>'),
	('<add sel="//*" all="true">!</add>', '<r a="1">x<b>!</b>y<c>z!</c><!--k--><?p d?>!</r>'),
	('<remove sel="//absent"/>', 'target_missing'),
	('<remove sel="r/*"/>', 'target_ambiguous'),
	('<remove sel="r/*" all="false"/>', 'target_ambiguous'),
	('<remove sel="r/b"/><remove sel="r/b"/>', 'target_missing'),
	('<remove sel="r/b"/><replace sel="r/text()">t</replace>', '<r a="1">t<c>z</c><!--k--><?p d?></r>'),
	('<replace sel="r/@a">2</replace><remove sel="r[@a=''1'']/b"/>', 'target_missing'),
	('<replace sel="r/c/text()">2</replace><replace sel="//*[c=''2'']"><n/></replace>', '<n/>'),
	('<replace sel="r"><n/></replace><add sel="n"><m i="1"/></add><add sel="//m[@i=''1'']">t</add>',
		'<n><m i="1">t</m></n>'),
	('<replace sel="r"><n><m/></n></replace><replace sel="n"><o/></replace>', '<o/>'),
	('<remove sel="r/@a"/><add sel="r" type="@a">2</add><remove sel="r/node()" all="true"/>', '<r a="2"/>')
) t(operations, expected);

SELECT is(patched(E'<r>\n<a/> <b/>\t<c/>x</r>', operations), expected, operations) FROM (VALUES
	('<remove sel="r/b"/>', E'<r>\n<a/> \t<c/>x</r>'),
	('<remove sel="r/b" ws="before"/>', E'<r>\n<a/>\t<c/>x</r>'),
	('<remove sel="r/b" ws="after"/>', E'<r>\n<a/> <c/>x</r>'),
	('<remove sel="r/b" ws="both"/>', E'<r>\n<a/><c/>x</r>'),
	('<remove sel="r/a | r/b" ws="both" all="true"/>', '<r><c/>x</r>'),
	('<remove sel="r/*" all="true"/>', E'<r>\n \tx</r>')
) t(operations, expected);

SELECT is(CASE WHEN patched('<r xmlns="urn:d" xmlns:p="urn:p" xmlns:u="urn:u"><p:a p:x="1"/></r>', operations)
		~ '^<.*>$' THEN answer('d', xpath) END, expected, operations) FROM (VALUES
	('<add xmlns="urn:d" sel="r"><n/></add>', 'namespace-uri(/*/*[2])', 'urn:d'),
	('<add sel="*"><n><m/></n></add>', 'count(//n/m)', '1'),
	('<remove xmlns:q="urn:p" sel="*/q:a/@q:x"/>', 'count(//@*)', '0'),
	('<add xmlns:q="urn:p" sel="*"><q:n/></add>', 'name(/*/*[2])', 'p:n'),
	('<add xmlns:p="urn:new" sel="*/*"><p:n p:y="2"/></add>', 'namespace-uri(/*/*/*/@*)', 'urn:new'),
	('<add xmlns:p="urn:new" sel="*/*" type="@p:x">2</add>',
		'concat(namespace-uri(/*/*), namespace-uri(//@*[1]), namespace-uri(//@*[2]))', 'urn:purn:purn:new'),
	('<add xmlns:d="urn:d" sel="*" type="@d:y">2</add>', 'namespace-uri(/*/@*)', 'urn:d'),
	('<add xmlns="urn:d" sel="r" type="@y">2</add>', '/*/@y', '2'),
	('<add sel="*" type="namespace::n">urn:n</add>', '/*/*/namespace::n', 'urn:n'),
	('<replace sel="*/namespace::p">urn:new</replace>',
		'concat(namespace-uri(/*/*), namespace-uri(//@*))', 'urn:newurn:new'),
	('<remove sel="*/namespace::u"/>', 'count(//namespace::u)', '0')
) t(operations, xpath, expected);

SELECT fresh('d', '<r/>') \gset
SELECT edit('d', '<add sel="r" pos="before"><!--1--></add><add sel="/"> <?p 2?> </add>') \gset
SELECT is(answer('d', '/node()'), '1||2', 'comments and instructions can lie beside the document element');
SELECT ok(committed, 'the patch of RFC 7351') FROM commit_request('d',
	'<p:patch xmlns:p="urn:ietf:rfc:7351"><!-- why --><p:add sel="r">t</p:add></p:patch>');
SELECT ok(committed, 'any root element') FROM commit_request('d', '<diff><add sel="r">u</add></diff>');

SELECT fresh('d', '<r a="1"><b>x</b><c/></r>') \gset
SELECT ids('d', '//@a') AS a, ids('d', '//b') AS b, ids('d', '//b/text()') AS x, ids('d', '//c') AS c \gset
SELECT edit('d', format('<replace node="%s">2</replace><replace node="%s">y</replace>'
	'<add node="%s" pos="before"><n/></add><replace node="%s"><c/></replace>', :'a', :'x', :'b', :'c')) \gset
SELECT is(stored('d'), '<r a="2"><n/><b>y</b><c/></r>', 'node names a target');
SELECT is(ids('d', '//@a | //b | //b/text()'), concat_ws(' ', :'a', :'b', :'x'), 'new values keep their ids');
SELECT isnt(ids('d', '//c'), :'c', 'a replaced element is a new node');
SELECT is(verdict('d', format('<remove node="%s"/>', :'c')), 'target_missing', 'and its old id finds nothing');
SELECT is(verdict('d', format('<remove node="%s" all="true"/>', :'c')), 'committed', 'which all allows');

BEGIN;
SELECT edit('d', '<add sel="r"><z/></add>') \gset
SELECT ids('d', '//z') AS undone \gset
ROLLBACK;
SELECT edit('d', '<add sel="r"><z/></add>') \gset
SELECT isnt(ids('d', '//z'), :'undone', 'an id that was rolled back is not given out again');
SELECT fresh('d', '<r a="1"><b>x</b><c/></r>') AS born \gset
SELECT is(verdict('d', format('<remove node="%s"/>', :'b')), 'target_missing', 'nor is a dropped namesake''s');

SELECT is(edit('d', operations), :born::bigint, 'no new version: ' || what) FROM (VALUES
	('', 'an empty patch'),
	('<replace sel="r/@a">1</replace>', 'the same value'),
	('<replace sel="r/@a">2</replace><replace sel="r/@a">1</replace>', 'a value put back'),
	('<add sel="r"><n/></add><remove sel="r/n"/>', 'a node of a new name added and removed')
) t(operations, what);

SELECT fresh('d', '<r xmlns:p="urn:p" xmlns:q="urn:q"><a/></r>') AS first \gset
SELECT is(edit('d', '<replace sel="r/namespace::p">urn:p</replace>'), :first::bigint,
	'a declaration replaced by itself makes no version');
SELECT edit('d', '<replace sel="r/namespace::p">urn:new</replace>') \gset
SELECT is(stored('d'), '<r xmlns:p="urn:new" xmlns:q="urn:q"><a/></r>', 'a replaced declaration keeps its place');

SELECT put_document('prefixes', '<r xmlns:a="u" xmlns:z="u"><z:c/></r>') \gset
SELECT committed FROM commit_request('prefixes',
	'<patch xmlns:b="u"><add sel="r/b:c"><b:n/></add><add sel="r/b:c" type="@b:k">1</add></patch>') \gset
SELECT is(get_document('prefixes')::text, '<r xmlns:a="u" xmlns:z="u"><z:c z:k="1"><z:n/></z:c></r>',
	'of several prefixes, new names take that of their parent');

-- Section 4.2.3: else the one that sorts just before the patch's, or the first. The default is before all.
SELECT is(CASE WHEN patched(format('<r xmlns:x="u" xmlns:y="u" xmlns:k="v"><k:c%s/></r>', declared),
		format('<add xmlns:%1$s="u" sel="*/*"><%1$s:n %1$s:m="1"/></add>', prefix)) ~ '^<.*>$'
		THEN answer('d', 'concat(name(/*/*/*), " ", name(//@*))') END,
	expected, format('prefix %s among x, y%s', prefix, declared))
FROM (VALUES
	('y', '', 'y:n y:m'), ('xx', '', 'x:n x:m'), ('z', '', 'y:n y:m'), ('a', '', 'x:n x:m'),
	('a', ' xmlns="u"', 'n x:m'), ('z', ' xmlns:y="w"', 'x:n x:m')
) t(prefix, declared, expected);

SELECT * FROM finish();
