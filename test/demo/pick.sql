-- Finds small values to read and edit in the document "demo", whatever it holds.

CREATE FUNCTION value_of(xpath text) RETURNS text
LANGUAGE sql AS $$
	SELECT e.value FROM xmlsync.evaluate('demo', xpath) AS e
$$;

-- A plain path to the one text node or attribute that an expression selects. An element in a
-- namespace is addressed by position, so that the path needs no prefixes.
CREATE FUNCTION path_to(target text) RETURNS text
LANGUAGE plpgsql AS $$
DECLARE
	path text := '';
	element text;
	test text;
BEGIN
	FOR level IN REVERSE value_of(format('count(%s/ancestor::*)', target))::int .. 1 LOOP
		element := format('%s/ancestor::*[%s]', target, level);
		test := CASE value_of(format('namespace-uri(%s)', element))
			WHEN '' THEN value_of(format('name(%s)', element)) ELSE '*' END;
		path := format('%s/%s[%s]', path, test,
			value_of(format('count(%s/preceding-sibling::%s) + 1', element, test)));
	END LOOP;

	test := value_of(format('name(%s)', target));
	IF test <> '' THEN
		RETURN format('%s/@%s', path, test);
	END IF;
	RETURN format('%s/text()[%s]', path,
		value_of(format('count(%s/preceding-sibling::text()) + 1', target)));
END
$$;

-- The paths of up to two short one-line values: text if there is any, else attributes.
CREATE FUNCTION small_values() RETURNS text[]
LANGUAGE plpgsql AS $$
DECLARE
	small CONSTANT text := '[string-length() > 0 and string-length() <= 60 and normalize-space() = .]';
	paths text[] := '{}';
	nodes text;
	target text;
BEGIN
	FOREACH nodes IN ARRAY ARRAY['//text()', '//@*[namespace-uri() = ""]'] LOOP
		FOR n IN 1 .. 2 LOOP
			target := format('(%s%s)[%s]', nodes, small, n);
			EXIT WHEN cardinality(paths) = 2 OR value_of(target) IS NULL;
			paths := paths || path_to(target);
		END LOOP;
	END LOOP;
	RETURN paths;
END
$$;
