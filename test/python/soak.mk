# make soak: the tests that take long or need gigabytes, with hundreds of faults and more random histories.

.PHONY: soak
soak:
	@test/tools/setup test
	@XMLSYNC_SOAK=1 XMLSYNC_ROUNDS=$${XMLSYNC_ROUNDS:-40} XMLSYNC_TEST_TIMEOUT=$${XMLSYNC_TEST_TIMEOUT:-3600} \
		test/tools/run-tests $(or $(SUITES),python)
