# make bench [SIZES="1 10 100"] [PARTS="peers targets"] [QUICK=1] [RECORD=1]
#
# Measures the extension beside its peers, and writes build/bench/results.json and report.md.
#
#   SIZES    the documents' sizes in MB
#   PARTS    some of: peers targets storage xpath ranges wire text scale merge large snapshot client relay
#            and, for subscriptions: relevance shapes footprints pulls changes rows trie context capacity screens
#            and, for relays: streams readers
#            and, for the JavaScript package: browser
#   QUICK    short samples and small counts, to try the benchmark itself
#   RECORD   also put each part's figures into the page of doc/benchmarks that has its markers

.PHONY: bench
bench:
	@test/tools/setup bench
	@test/tools/build client
	@test/tools/with-server -c fsync=on -c synchronous_commit=on /usr/bin/python3 -B test/bench/main.py \
		$(if $(SIZES),--sizes $(SIZES)) $(if $(PARTS),--parts $(PARTS)) \
		$(if $(filter-out 0,$(QUICK)),--quick) $(if $(filter-out 0,$(RECORD)),--record)
