-- Storing a document, saving an edited copy, and reading the past.
SET search_path = xmlsync;
\pset format unaligned

SELECT put_document('memo', '<memo><to>Ann</to><![CDATA[1 < 2]]><!--draft--></memo>') AS first \gset
SELECT get_document('memo');

-- A file is read in its own encoding.
SELECT put_document('menu', convert_to('<?xml version="1.0" encoding="ISO-8859-1"?><dish>crêpe</dish>', 'LATIN1')) \gset
SELECT get_document('menu');

-- Saving again commits the difference, if there is one.
SELECT put_document('memo', get_document('memo')) = :first AS unchanged;
SELECT put_document('memo', '<memo><to>Bob</to>1 &lt; 2</memo>', if_ts => :first) > :first AS saved;
SELECT added, removed, altered FROM history WHERE document = 'memo' ORDER BY ts;
SELECT get_document('memo') AS now, get_document('memo', as_of => :first) AS before;

SELECT document, access, versions FROM documents ORDER BY document;
SELECT prune(keep => '0', document => 'memo');
SELECT count(*) AS faults FROM verify();
SELECT count(drop_document(document)) AS dropped FROM documents;
