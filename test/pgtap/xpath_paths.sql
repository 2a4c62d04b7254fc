-- Location paths: axes, node tests, predicates and namespaces (XPath 1.0, sections 2 and 3.3).
\ir helpers.psql
SELECT no_plan();

SELECT put_document('d', '<!--top--><r><a x="1" y="2"><b>t<c/>u</b><d z="3"/></a>'
	'<e><?p i?><f/><!--k--><g><h/></g></e><i/></r>') \gset

-- Elements by their names, and other nodes as they are serialised.
CREATE FUNCTION selected(xpath text) RETURNS text
RETURN (SELECT coalesce(string_agg(coalesce(substring(content::text, '^<([a-z]+)'),
	substring(content::text, '^(<!--top-->).') || '...', content::text), ' '), '') FROM evaluate('d', xpath));

SELECT is(selected(xpath), expected, xpath) FROM (VALUES
	('/', '<!--top-->...'), ('/..', ''), ('r', 'r'), ('/node()', '<!--top--> r'),
	('//b/child::node()', 't c u'), ('//e/*', 'f g'),
	('//a/descendant::node()', 'b t c u d'), ('//e/descendant-or-self::*', 'e f g h'),
	('//c/parent::*', 'b'), ('//c/parent::a', ''), ('//@*/..', 'a d'),
	('//h/ancestor::*', 'r e g'), ('//h/ancestor::*[1]', 'g'), ('(//h/ancestor::*)[1]', 'r'),
	('//h/ancestor-or-self::*[2]', 'g'), ('//h/ancestor::*[last()]', 'r'), ('//@z/ancestor::*', 'r a d'),
	('//f/following-sibling::node()', '<!--k--> g'), ('//g/preceding-sibling::node()', '<?p i?> f <!--k-->'),
	('//g/preceding-sibling::node()[1]', '<!--k-->'), ('//*/following-sibling::*[1]', 'd e g i'),
	('//b/preceding-sibling::node()', ''),
	('//b/following::*', 'd e f g h i'), ('//c/following::node()[1]', 'u'),
	('//f/preceding::node()', '<!--top--> a b t c u d <?p i?>'), ('//i/preceding::*[1]', 'h'),
	('//i/preceding::*[position() < 3]', 'g h'), ('(//c | //h)/preceding::*', 'a b c d f'),
	('(//a | //c)/following::node()[position() < 3]', 'u d e <?p i?>'),
	('//a/attribute::*', '1 2'), ('//a/@*[2]', '2'), ('//a/@node()', '1 2'), ('//a/@text()', ''),
	('//@x/following-sibling::node()', ''), ('//@y/preceding-sibling::node()', ''),
	('//@x/following::node()[1]', 'b'), ('//@z/preceding::*', 'b c'), ('//@x/node()', ''),
	('//@x/self::*', ''), ('//@x/self::node()', '1'), ('//@x/descendant-or-self::node()', '1'),
	('//@x/ancestor-or-self::node()[1]', '1'), ('(//a | //@x)/descendant-or-self::node()', 'a 1 b t c u d'),
	('//d/namespace::*/..', 'd'), ('//a/namespace::xml/following::*[1]', 'b'),
	('//text()', 't u'), ('//comment()', '<!--top--> <!--k-->'), ('//processing-instruction()', '<?p i?>'),
	('//processing-instruction("p")', '<?p i?>'), ('//processing-instruction("q")', ''), ('//p', ''),
	('//*[1]', 'r a b c f h'), ('/descendant::*[1]', 'r'), ('//*[last()]', 'r c d g h i'), ('(//*)[last()]', 'i'),
	('/r/*[0]', ''), ('/r/*[1.5]', ''), ('/r/*[1 + 1]', 'e'), ('/r/*["0"]', 'a e i'), ('/r/*[""]', ''),
	('/r/*[last() - 1]', 'e'), ('/r/*[position() > 1][1]', 'e'), ('/r/*[1][position() > 1]', ''),
	('/r/*[not(@x)][last()]', 'i'), ('/r/*[count(*)]', 'e'), ('//*[*[*]]', 'r a e'),
	('//i | //a | //@y | //a', 'a 2 i'), ('(//e | //a)/*[2]', 'd g'), ('//*//*//*//*', 'c h'),
	(' / r / child :: a / @ x ', '1'), ('//b/./../.', 'a')
) t(xpath, expected);

SELECT put_document('shop', '<s><i k="a"><n>tea</n><p>5</p></i><i k="b"><n>t<!---->ea</n><p>5.0</p></i>'
	'<i k="a"><n><b>te</b>a</n><p> 5 </p></i><g><i k="a"><n>jam</n><n>tea</n><p/></i></g>'
	'<i k=""><n>' || repeat('x', 500) || '</n><p>7</p></i></s>') \gset
SELECT is(answer('shop', xpath), expected, 'equality: ' || left(xpath, 40)) FROM (VALUES
	('count(//i[@k = "a"])', '3'), ('count(/s/i[@k = "a"])', '2'), ('count(//i["a" = @k])', '3'),
	('count(//i[@k = ""])', '1'), ('count(//i[@k = "A"])', '0'), ('count(//n[@k = "a"])', '0'),
	('count(//i[n = "tea"])', '4'), ('count(//n[. = "tea"])', '4'), ('count(//n[text() = "tea"])', '2'),
	('count(//n[text() = "ea"])', '1'), ('count(//i[p = "5"])', '1'), ('count(//i[p = 5])', '3'),
	('count(//i[p = ""])', '1'), ('count(//i[n != "tea"])', '2'), ('count(//i[not(n = "tea")])', '1'),
	('count(//i[n = "' || repeat('x', 500) || '"])', '1'), ('count(//i[n = "' || repeat('x', 499) || '"])', '0'),
	('//i[@k = "a"][2]/p', ' 5 '), ('//i[2][@k = "a"]/p', '(none)'), ('//i[@k = "a"][last()]/p', ' 5 |'),
	('count(//i[@k = "b" or n = "jam"])', '2'), ('count(//i[@k = "a" and p = 5])', '2'),
	('count(//*[i/@k = "a"])', '2'), ('count(//i[@k = /s/g/i/@k])', '3'), ('count(//*[@* = "b"])', '1')
) t(xpath, expected);

SELECT put_document('ns', '<r xmlns="urn:d" xmlns:p="urn:p" a="1" p:a="2"><x>3</x><p:x>4</p:x>'
	'<q:x xmlns:q="urn:p" xmlns:p="urn:other">5</q:x><x xmlns="">6</x></r>') \gset
SELECT is(answer('ns', xpath, namespaces::jsonb), expected, xpath || ' under ' || namespaces) FROM (VALUES
	('//x', '{}', '6'), ('//x', '{"": "urn:d"}', '3'), ('//x', '{"": ""}', '6'),
	('//n:x', '{"n": "urn:p"}', '4|5'), ('//n:*', '{"n": "urn:p"}', '4|5'), ('/*/*', '{"": "urn:d"}', '3|4|5|6'),
	('/r/@a', '{"": "urn:d"}', '1'), ('/*/@n:a', '{"n": "urn:p"}', '2'), ('/*/@n:*', '{"n": "urn:d"}', '(none)'),
	('count(//*[@n:a = "1"])', '{"n": "urn:p"}', '0'), ('count(/*/@*)', '{}', '2'),
	('/*/namespace::p', '{"": "urn:d"}', 'urn:p'), ('/*/*[3]/namespace::p', '{}', 'urn:other'),
	('/*/namespace::*', '{}', 'urn:d|urn:p|http://www.w3.org/XML/1998/namespace'),
	('count(/*/*[4]/namespace::*)', '{}', '2'), ('count(//namespace::*)', '{}', '15'),
	('name(/*/namespace::p)', '{}', 'p'), ('namespace-uri(/*/namespace::p)', '{}', ''),
	('(/*/@a | /*/namespace::p)[1]', '{}', 'urn:p'),
	('name(/*/*[3])', '{}', 'q:x'), ('local-name(/*/*[3])', '{}', 'x'), ('namespace-uri(/*/*[3])', '{}', 'urn:p')
) t(xpath, namespaces, expected);
SELECT is((SELECT xpath('namespace-uri(/*)', content)::text FROM evaluate('ns', '/*/*[2]')), '{urn:p}',
	'an element is serialised with the declarations that it inherits');

SELECT put_document('words', '<div><div>6</div><mod>4</mod><and>1</and><text>2</text><a-b>3</a-b></div>') \gset
SELECT is(answer('words', xpath), expected, 'names or operators: ' || xpath) FROM (VALUES
	('div/div div div/mod', '1.5'), ('div/div mod div/mod', '2'), ('div/and and div/or', 'false'),
	('*/text * */a-b', '6'), ('div/text/text()', '2'), ('div/a-b -1', '2'), ('div/a-b-1', '(none)')
) t(xpath, expected);

SELECT * FROM finish();
