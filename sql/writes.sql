-- Patches: applied in order, all or nothing.
SET search_path = xmlsync;
\pset format unaligned

SELECT put_document('list', '<list><task done="yes">dig</task><task>sow</task><task done="yes">rake</task></list>') \gset

SELECT committed FROM commit_request('list', $$<patch>
	<remove sel="//task[@done]" all="true"/>
	<add sel="/list"><task>water</task></add>
	<add sel="/list/task[2]" type="@due">May</add>
</patch>$$);
SELECT get_document('list');

-- A node id names a target wherever it has come to lie.
SELECT node FROM evaluate('list', '//task[. = "sow"]/text()') \gset
SELECT committed FROM commit_request('list', format($$<patch>
	<add sel="/list" pos="prepend"><task>weed</task></add>
	<replace node="%s">sow beans</replace>
</patch>$$, :'node')::xml);

-- Without "all", a selector must find exactly one node.
SELECT committed, reason FROM commit_request('list', '<patch><remove sel="//@due"/><remove sel="//task"/></patch>');
SELECT committed, reason FROM commit_request('list', '<patch><remove sel="//note"/></patch>');
SELECT get_document('list');

SELECT drop_document('list') \gset
