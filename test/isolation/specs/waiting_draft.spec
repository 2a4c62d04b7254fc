# A writer that waits for the lock makes its draft beforehand, and keeps it only if no run that it
# read has changed. The document has many runs, so that two writers can miss each other's.

setup
{
	SELECT xmlsync.put_document('d', '<r>' ||
		string_agg(format('<i k="%s"><a>a%s</a><b>b%s</b></i>', n, n, n), '') || '</r>') > 0 AS stored
	FROM generate_series(1, 3000) n;
}

teardown { SELECT xmlsync.drop_document('d'); }

session one
setup { BEGIN; }
step far { SELECT committed FROM xmlsync.commit_request('d',
	'<p><replace sel="//i[@k=500]/b/text()">far</replace></p>'); }
step near { SELECT committed FROM xmlsync.commit_request('d',
	'<p><replace sel="//i[@k=2000]/b/text()">near</replace></p>'); }
step twin { SELECT committed FROM xmlsync.commit_request('d',
	'<p><replace sel="//i[@k=500]/@k">2000</replace></p>'); }
step gone { SELECT committed FROM xmlsync.commit_request('d', '<p><remove sel="//i[@k=2000]"/></p>'); }
step commit1 { COMMIT; }

session two
# The fragment must show the other's write too, though the draft is older than that.
step write { SELECT committed, reason, xpath('//put//text()', applied) AS sent
	FROM xmlsync.commit_request('d', '<p><replace sel="//i[@k=2000]/a/text()">mine</replace></p>',
		cached => jsonb_build_array(jsonb_build_object(
			'xpath', '/r/i[position() = 500 or position() = 2000]', 'ts', xmlsync.current_ts('d')))); }
step look { SELECT content FROM xmlsync.evaluate('d', '//i[@k=500 or @k=2000]'); }
step check { SELECT xmlsync.verify('d'); }

permutation far write commit1 look check
permutation near write commit1 look check
permutation twin write commit1 look check
permutation gone write commit1 look check
