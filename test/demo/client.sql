-- What a client sends and receives for the document "demo", with the bytes that it costs.
-- Bytes are those of the arguments and the result columns, without the wire protocol's framing.

CREATE TABLE original (bytes bigint NOT NULL);
CREATE TABLE traffic (bytes bigint NOT NULL);

CREATE FUNCTION expect(holds boolean, what text) RETURNS text
LANGUAGE plpgsql AS $$
BEGIN
	IF holds IS NOT TRUE THEN
		RAISE 'the demo went wrong: expected %', what;
	END IF;
	RETURN what;
END
$$;

CREATE FUNCTION store(content bytea) RETURNS bigint
LANGUAGE sql AS $$
	SELECT xmlsync.put_document('demo', content);
	INSERT INTO original VALUES (octet_length(content)) RETURNING bytes;
$$;

CREATE FUNCTION share(amount numeric) RETURNS text
LANGUAGE sql AS $$
	SELECT CASE WHEN percent < 0.01 THEN 'under 0.01' ELSE round(percent, 2)::text END
		|| format('%% of the document''s %s', bytes)
	FROM original, LATERAL (SELECT 100 * amount / bytes) AS ratio (percent)
$$;

-- Records one round trip and describes it.
CREATE FUNCTION charge(sent text, received text) RETURNS text
LANGUAGE sql AS $$
	INSERT INTO traffic VALUES (octet_length(sent) + octet_length(received))
	RETURNING format('%s bytes sent, %s received: %s',
		octet_length(sent), octet_length(received), share(bytes))
$$;

CREATE FUNCTION fetch_values(VARIADIC paths text[], OUT ts bigint, OUT cost text)
LANGUAGE sql AS $$
	SELECT reply.ts,
		charge(concat('demo', xpath), concat(reply.ts, reply.diff, reply.stale, reply.needed))
	FROM array_to_string(paths, ' | ') AS xpath, xmlsync.query('demo', xpath) AS reply
$$;

-- Asks to replace the value at a path, provided that it is still what it was at read_ts.
CREATE FUNCTION edit(path text, read_ts bigint, new_value text,
	OUT committed boolean, OUT ts bigint, OUT reason text, OUT diff text, OUT cost text)
LANGUAGE plpgsql AS $$
DECLARE
	writes xml := xmlelement(NAME patch, xmlelement(NAME replace, xmlattributes(path AS sel), new_value));
	reads jsonb := jsonb_build_array(jsonb_build_object('xpath', path, 'ts', read_ts));
	reply record;
BEGIN
	SELECT * INTO STRICT reply FROM xmlsync.commit_request('demo', writes, reads);
	committed := reply.committed;
	ts := reply.ts;
	reason := coalesce(reply.reason, '');
	diff := coalesce(reply.diff::text, '');
	cost := charge(concat('demo', writes, reads),
		concat(committed, ts, diff, reply.stale, reason, reply.applied));
END
$$;
