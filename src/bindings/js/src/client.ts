import { Cache } from "./cache.js";
import { type Bindings, Document, FORCE, type Lend } from "./document.js";
import { XmlsyncError } from "./errors.js";
import { OUT, type Surroundings } from "./handle.js";
import { readJson, type Value, writeJson } from "./json.js";
import { Leader } from "./leader.js";
import { Link, type Token } from "./link.js";
import type { Criterion, Live, LiveAnswer, LiveRows, RowsQuery, XPathQuery } from "./live.js";
import { Pool } from "./pool.js";
import { jsonText } from "./result.js";
import { RowTransaction, type RowTransactionStatus } from "./rows.js";
import { Sequence } from "./sequence.js";
import { indexedDbStorage, type Storage } from "./storage.js";
import type { Store } from "./store.js";
import { type ClientStatus, type LeaderState, Stores } from "./stores.js";
import { alone, browserTabs } from "./tabs.js";

export interface Options {
  /** The relay's address. */
  url: string;
  token?: Token;
  /** The name of an IndexedDB database, ":memory:", or a Storage. Give each user a cache of their own. */
  cache: string | Storage;
  /** The limit for cached answers of documents. The default is 256 MB. */
  cacheBytes?: number;
  offline?: boolean;
}

const QUEUE_ONLY = 0x200;
/** The start of the name of the lock that each call holds which sends the documents' queues. */
const SENDING = "sending ";

/** Opens a cache. That needs no network. */
export async function open(options: Options): Promise<Client> {
  const { cache } = options;
  if (typeof cache !== "string") return new Client(options, new Cache(alone(), cache));
  if (cache === ":memory:") return new Client(options, new Cache(alone()));
  if (typeof indexedDB === "undefined" || typeof navigator === "undefined" || !("locks" in navigator)) {
    throw new XmlsyncError("invalid", "a cache with a name needs IndexedDB and Web Locks, which a page has only on "
      + "https or localhost: in Node, pass levelStorage(...) or \":memory:\"");
  }
  const storage = await indexedDbStorage(cache);
  return new Client(options, new Cache(browserTabs(cache), storage));
}

/** A cache joined to a relay. While it is open, it keeps its live queries up to date and sends what is queued. */
export class Client {
  /** The connection, the bytes used, and all work that has not committed. */
  readonly status: Store<ClientStatus>;

  readonly #shared: Surroundings;
  readonly #pool: Pool;
  readonly #stores: Stores;
  readonly #closing = new AbortController();
  /** Edits take effect in the order of their calls, though each may get another handle. */
  readonly #edits = new Map<string, Sequence>();
  readonly #rowTransactions = new Sequence();
  #leader: Leader | undefined;

  /** @internal */
  constructor({ url, token, cacheBytes, offline = false }: Options, cache: Cache) {
    const link = new Link(url, token);
    this.#shared = { cache, link, cacheBytes, offline };
    this.#pool = new Pool(this.#shared);
    this.#stores = new Stores(this.#shared, this.#lend, this.#closing.signal);
    this.status = this.#stores.status;
    link.onChange = reconnected => reconnected ? this.#resume() : this.#changed();
    // The leader sends its state. Any other tab sends null, to say that it has written.
    cache.tabs.onMessage = message => {
      if (message) this.#stores.leaderState = message as LeaderState;
      else this.#leader?.wake();
      this.#changed(!message);
    };
    globalThis.addEventListener?.("online", () => this.#resume(), { signal: this.#closing.signal });
    this.offline = offline;
    cache.tabs.announce(null);
  }

  /** While this is true, this tab uses no network, and another tab leads if there is one. */
  get offline(): boolean {
    return this.#shared.offline;
  }

  set offline(offline: boolean) {
    this.#shared.offline = offline;
    if (offline) {
      void this.#leader?.stop();
      this.#leader = undefined;
      this.#shared.link.cut();
    } else if (!this.#closing.signal.aborted) {
      this.#leader ??= new Leader(this.#shared,
        { changed: () => this.#changed(), sendDocuments: () => this.#sendDocuments() });
      this.#stores.resume();
    }
  }

  document(name: string, bindings: Bindings = {}): Document {
    const edits = this.#edits.get(name) ?? new Sequence();
    this.#edits.set(name, edits);
    return new Document(name, bindings,
      (purpose, body) => edits[purpose === "edit" ? "add" : "after"](() => this.#lend(purpose, body)));
  }

  /** Returns the live query for a definition. An equal definition gives the same object, so a component may ask each time. */
  live(query: XPathQuery): LiveAnswer;
  live<Columns = Record<string, Value>>(query: RowsQuery): LiveRows<Columns>;
  live(query: XPathQuery | RowsQuery): Live<unknown> {
    return this.#stores.live(query);
  }

  /** Updates the criteria of these kinds in the contexts of all live queries. */
  setContext(context: Criterion[]): Promise<void> {
    return this.#lend("edit", handle => handle.call("xmlsync_set_context", writeJson(context)));
  }

  /**
   * Runs body as a transaction on tables, stores that in the queue, and returns its number. Its writes show in the live
   * queries at once. If body throws, nothing is queued. `replaces` names a refused transaction that is then dropped.
   */
  queue(body: (transaction: RowTransaction) => Promise<unknown>, { replaces = 0 } = {}): Promise<number> {
    return this.#rowTransactions.add(() => this.#lend("edit", async handle => {
      handle.run("xmlsync_rows_begin", BigInt(replaces));
      try {
        await Sequence.within(calls => body(new RowTransaction(handle, calls)));
        await handle.call("xmlsync_rows_commit", QUEUE_ONLY, OUT);
        return handle.integer();
      } catch (error) {
        // The transaction exists only in the handle, and goes with it.
        handle.cancel();
        throw error;
      }
    }));
  }

  /** Waits until a queued transaction has committed or was discarded, or else returns its refusal. */
  async settled(transaction: number): Promise<RowTransactionStatus | undefined> {
    const find = (status: ClientStatus): RowTransactionStatus | undefined =>
      status.rows.find(other => other.transaction === transaction);
    return find(await this.status.until(status => this.#stores.isCurrent && (find(status)?.settled ?? true)));
  }

  /**
   * Queues body, and waits for the verdict, however long the client is offline. If what body read has changed, it runs
   * again on the new rows, up to `attempts` times in all. The last refusal is kept, and rejects with "conflict".
   */
  async transaction(body: (transaction: RowTransaction) => Promise<unknown>, { attempts = 3 } = {}): Promise<void> {
    for (let attempt = 1, replaces = 0; ; attempt++) {
      const refused = await this.settled(replaces = await this.queue(body, { replaces }));
      if (!refused) return;
      if (attempt >= attempts || !refused.retryable) {
        const { message, sqlstate } = refused.reason === "rejected" ? refused.detail ?? {} : {};
        throw new XmlsyncError("conflict", `row transaction ${replaces} was refused: ${(message as string | undefined) ?? refused.reason}`,
          refused.reason, sqlstate as string | undefined);
      }
    }
  }

  /** Drops a queued or refused transaction on tables. One that may have committed is dropped only by force. */
  discard(transaction: number, { force = false } = {}): Promise<void> {
    return this.#lend("edit", handle => handle.call("xmlsync_rows_discard", BigInt(transaction), force ? FORCE : 0));
  }

  /** Sends all that is queued, and brings the cached documents and the live rows up to date. */
  sync(): Promise<void> {
    return this.#lend("send", handle => handle.call("xmlsync_sync", null));
  }

  /** Ends all calls and the stream. Queued work stays in the cache. */
  async close(): Promise<void> {
    if (this.#closing.signal.aborted) return;
    const leader = this.#leader;
    this.#closing.abort(new XmlsyncError("canceled", "the client has been closed"));
    this.#pool.close();
    this.offline = true;
    await leader?.stop();
    await this.#shared.cache.close();
  }

  /** All tabs are told of what a call writes to the cache, unless it only reads and has had no reply. */
  readonly #lend: Lend = async (purpose, body) => {
    const release = purpose === "send" ? await this.#shared.cache.tabs.lock(SENDING + Math.random()) : undefined;
    try {
      return await this.#pool.use({
        onWrite: afterReply => { if (purpose === "edit" || purpose === "send" || afterReply) this.#wrote(); },
        expendable: purpose === "look",
      }, body);
    } finally {
      release?.();
      // The stores have left out a document that a transaction was using.
      if (release) this.#wrote();
    }
  };

  #sendDocuments(): Promise<boolean> {
    return this.#lend("look", async handle => {
      await handle.call("xmlsync_transactions", OUT);
      const { documents } = readJson<ClientStatus>(jsonText(handle));
      if (!documents.some(({ state }) => state === "queued" || state === "sent")) return true;
      if ((await this.#shared.cache.tabs.held()).some(name => name.startsWith(SENDING))) return false;
      await handle.call("xmlsync_sync", null);
      return true;
    });
  }

  #wrote(): void {
    this.#leader?.wake();
    if (!this.#leader?.leads && !this.#closing.signal.aborted) this.#shared.cache.tabs.announce(null);
    this.#changed();
  }

  #resume(): void {
    this.#leader?.resume();
    this.#stores.resume();
    this.#changed();
  }

  /** Reads the stores again. If this tab leads, the others are told to do the same. */
  #changed(announce = true): void {
    if (this.#closing.signal.aborted) return;
    if (announce && this.#leader?.leads) {
      this.#shared.cache.tabs.announce(this.#stores.leaderState = {
        connected: this.#shared.link.connected,
        faults: Array.from(this.#leader.faults,
          ([watch, { status, message, code, sqlstate }]) => [watch, status, message, code, sqlstate]),
      } satisfies LeaderState);
    }
    void this.#stores.refresh();
  }
}
