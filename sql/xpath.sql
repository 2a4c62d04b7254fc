-- Queries. A node id starts with its root's id, which differs in every run and is cut off here.
SET search_path = xmlsync;
\pset format unaligned

SELECT put_document('shop', '<shop xmlns:x="urn:extra"><item id="tea"><price>3</price></item>'
	'<item id="jam &amp; scone"><price>4.5</price><x:note>new</x:note></item></shop>') \gset

-- A node-set gives a row a node, in document order.
SELECT substring(node, '\..*') AS path, value, content FROM evaluate('shop', '//price/text() | //@id');

-- A scalar gives one row.
SELECT node IS NULL AS scalar, value FROM evaluate('shop', 'sum(//price) div count(//item)');

-- Prefixes are the caller's own, and variables need no quoting.
SELECT value, content FROM evaluate('shop', '//item[@id = $id]/e:note',
	namespaces => '{"e": "urn:extra"}', variables => '{"id": "jam & scone"}');

SELECT drop_document('shop') \gset
