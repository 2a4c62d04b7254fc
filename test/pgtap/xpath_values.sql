-- Operators, conversions, variables and the function library (XPath 1.0, sections 3.4 to 4.4).
\ir helpers.psql
SELECT no_plan();

SELECT put_document('d', '<!DOCTYPE r [<!ATTLIST w key ID #IMPLIED>]>'
	'<r xml:lang="en-GB"><n>1</n><n>2</n><n>3</n><m>3</m><m>4</m><e/><?t data?>'
	'<w key="k1" xml:lang="DE">ein</w><w key="k2" xml:lang="">none</w><v xml:id="k3">k2 k1</v>'
	'<s> a <b>b</b><!--c-->  d </s></r>') \gset

SELECT is(answer('d', xpath), expected, xpath) FROM (VALUES
	-- Arithmetic
	('1 + 2 * 3', '7'), ('10 - 3 - 2', '5'), ('12 div 3 div 2', '2'), ('--1', '1'), ('-//m', '-3'),
	('5 mod 2', '1'), ('5 mod -2', '1'), ('-5 mod 2', '-1'), ('5.5 mod 2', '1.5'), ('1 mod 0', 'NaN'),
	('1 div 0', 'Infinity'), ('-1 div 0', '-Infinity'), ('0 div 0', 'NaN'), ('1 div -0', '-Infinity'),
	('true() + "2"', '3'), ('//absent + 1', 'NaN'), ('--"x"', 'NaN'), ('- //m | //n', '-1'),
	-- Numbers as strings, and strings as numbers
	('-0', '0'), ('.5', '0.5'), ('007.', '7'), ('1.50', '1.5'), ('0.1 + 0.2', '0.30000000000000004'),
	('1 div 3', '0.3333333333333333'), ('0.00000012', '0.00000012'),
	('1000000000000000000000', '1000000000000000000000'), ('9007199254740993', '9007199254740992'),
	('number(" -1.5 ")', '-1.5'), ('number("-.5")', '-0.5'), ('number("5.")', '5'), ('number("")', 'NaN'),
	('number("+1")', 'NaN'), ('number("- 1")', 'NaN'), ('number(".")', 'NaN'), ('number("1 2")', 'NaN'),
	('number("0x10")', 'NaN'), ('number("Infinity")', 'NaN'), ('number("1,5")', 'NaN'),
	('number(false())', '0'), ('//n[number() = 2]', '2'),
	-- Comparisons
	('1 = "1.0"', 'true'), ('"1" = "1.0"', 'false'), ('true() = "false"', 'true'), ('2 = true()', 'true'),
	('"10" > "9"', 'true'), ('"a" <= "a"', 'false'), ('true() > false()', 'true'), ('3 > 2 > 1', 'false'),
	('0 div 0 = 0 div 0', 'false'), ('0 div 0 != 0 div 0', 'true'), ('0 = -0', 'true'), ('1 < 2 = 2 < 3', 'true'),
	('//n = 2', 'true'), ('//n != 2', 'true'), ('//n > 3', 'false'), ('3 > //n', 'true'), ('"3" < //n', 'false'),
	('//n = //m', 'true'), ('//n != //n', 'true'), ('//e != //e', 'false'), ('//n >= //m', 'true'),
	('//n > //m', 'false'), ('//w | //n < //m', 'true'), ('//w != 1', 'true'),
	('//absent = //absent', 'false'), ('//absent != //n', 'false'), ('//absent = ""', 'false'),
	('//absent = false()', 'true'), ('//e = true()', 'true'), ('//absent < true()', 'true'),
	('//m > true()', 'false'), ('1 or 0 and 0', 'true'), ('(1 or 0) and 0', 'false'),
	-- Node-set functions
	('last()', '1'), ('position()', '1'), ('count(//n | //m | //n)', '5'), ('count(/)', '1'),
	('id("k2 k1 k2 k9")', 'ein|none'), ('id(//v)', 'ein|none'), ('id("k3")', 'k2 k1'), ('id("")', '(none)'),
	('id("k2 k1")[1]/@key', 'k1'), ('name()', ''), ('name(//absent)', ''), ('name(//m | //n)', 'n'),
	('name(//text())', ''), ('name(//processing-instruction())', 't'), ('name(/r/@*)', 'xml:lang'),
	('local-name(/r/@*)', 'lang'), ('namespace-uri(/r/@*)', 'http://www.w3.org/XML/1998/namespace'),
	('//*[local-name() = "m"]', '3|4'), ('/r/@xml:lang', 'en-GB'),
	-- String functions
	('string(//n)', '1'), ('string(//absent)', ''), ('string(//s)', ' a b  d '), ('string(1 = 1)', 'true'),
	('string(//processing-instruction())', 'data'), ('//n[string() = "2"]', '2'),
	($$concat("'", '"', 1.0, //m, false())$$, $$'"13false$$),
	('starts-with("abc", "ab")', 'true'), ('starts-with("ab", "abc")', 'false'), ('starts-with("", "")', 'true'),
	('contains("aab", "ab")', 'true'), ('contains("abc", "B")', 'false'), ('contains("", "")', 'true'),
	('substring-before("1999/04/01", "/")', '1999'), ('substring-before("abc", "")', ''),
	('substring-before("abc", "x")', ''), ('substring-after("1999/04/01", "/")', '04/01'),
	('substring-after("abc", "")', 'abc'), ('substring-after("abc", "x")', ''),
	('substring("12345", 2)', '2345'), ('substring("12345", 1.5, 2.6)', '234'), ('substring("12345", 0, 3)', '12'),
	('substring("12345", 0 div 0, 3)', ''), ('substring("12345", 1, 0 div 0)', ''),
	('substring("12345", -42, 1 div 0)', '12345'), ('substring("12345", -1 div 0, 1 div 0)', ''),
	('substring("12345", -1 div 0)', '12345'), ('substring("12345", 3, -1)', ''), ('substring("é😀x", 2, 1)', '😀'),
	('string-length("é😀x")', '3'), ('//w[string-length() = 3]', 'ein'),
	('normalize-space(//s)', 'a b d'), ('count(//*[normalize-space() = "a b d"])', '1'),
	(U&'string-length(normalize-space(" \00A0 "))', '1'),
	('translate("--aaa--", "abc-", "ABC")', 'AAA'), ('translate("aba", "aab", "xyz")', 'xzx'),
	('translate("é😀", "😀é", "e€!")', '€e'),
	-- Boolean functions
	('boolean(0 div 0)', 'false'), ('boolean(-0)', 'false'), ('boolean("0")', 'true'), ('boolean("")', 'false'),
	('boolean(//e)', 'true'), ('not(//absent)', 'true'),
	('//m[lang("en")]', '3|4'), ('//m[lang("EN-gb")]', '3|4'), ('//m[lang("e")]', '(none)'),
	('//w[lang("de")]', 'ein'), ('//w[lang("en")]', '(none)'), ('//@key[lang("de")]', 'k1'), ('lang("en")', 'false'),
	-- Number functions
	('sum(//n)', '6'), ('sum(//absent)', '0'), ('sum(//n | //e)', 'NaN'),
	('floor(-1.5)', '-2'), ('ceiling(-1.5)', '-1'), ('1 div ceiling(-0.5)', '-Infinity'), ('floor(1 div 0)', 'Infinity'),
	('round(2.5)', '3'), ('round(-2.5)', '-2'), ('1 div round(-0.5)', '-Infinity'), ('round(0 div 0)', 'NaN'),
	('round(0.49999999999999994)', '0'), ('round(4503599627370497)', '4503599627370497')
) t(xpath, expected);

SELECT is(answer('d', xpath, '{}', variables::jsonb), expected, xpath || ' with ' || variables) FROM (VALUES
	('//n[$v]', '{"v": 2}', '2'), ('//n[$v]', '{"v": "2"}', '1|2|3'), ('//n[$v]', '{"v": false}', '(none)'),
	('//w[@key = $v]', '{"v": "k2"}', 'none'), ('//w[@key = $v]', '{"v": true}', 'ein|none'),
	('$v', '{"v": "\"'' or 1"}', $$"' or 1$$), ('$v', '{"v": 1e-7}', '0.0000001'), ('$a-b - $a', '{"a-b": 5, "a": 1}', '4')
) t(xpath, variables, expected);

SELECT results_eq($$SELECT node, value, content::text, ts FROM evaluate('d', '1')$$,
	$$VALUES (NULL::text, '1', NULL::text, current_ts('d'))$$, 'a scalar has only a value and a ts');

SELECT * FROM finish();
