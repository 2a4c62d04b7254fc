/* A handle of the C library: passes arguments and results, and carries out what a pending call needs. */
import type { Cache } from "./cache.js";
import { Engine } from "./engine.js";
import { STATUSES, type Status, XmlsyncError } from "./errors.js";
import { jsonBody, type Link } from "./link.js";
import { backOffMs, Signal } from "./signal.js";

/** Stands for a pointer to 8 bytes that the function fills. They start as zeroes. */
export const OUT = Symbol("out");

/** A `bigint` is an int64_t, and a string or bytes are a pointer to a copy. */
export type Argument = number | bigint | string | Uint8Array | null | typeof OUT;

/** A function of xmlsync.h, with the arguments after the handle. */
export type Call = [name: `xmlsync_${string}`, ...values: Argument[]];

/** What the handles of a client share. */
export interface Surroundings {
  readonly cache: Cache;
  readonly link: Link;
  readonly cacheBytes: number | undefined;
  offline: boolean;
}

/** xmlsync_need. wasm/layout.c checks the offsets. */
interface Need {
  waitMs: number;
  channel: string | null;
  requests: string | null;
  content: Uint8Array<ArrayBuffer> | null;
  stream: string | null;
  streamId: bigint;
}

const OPTION_OFFLINE = 0;
const OPTION_CACHE_BYTES = 1;
const OUT_BYTES = 16;

export class Handle {
  /** Is called after each step that has written to the cache. */
  onWrite: (afterReply: boolean) => void = () => undefined;
  /** Whether nobody relies on what the calls write, such as the time at which an answer was last used. */
  expendable = false;
  /** Is called when a call has all that it wanted of the server, and waits for news. */
  onIdle = (): void => undefined;

  #pointer = 0;
  /** Where the OUT arguments point. */
  #out = 0;
  #offline = false;
  #canceled = false;
  readonly #failure: Error | undefined;
  readonly #signal = new Signal();
  /** A stream of changes, by its id, or one of wake-ups, by its channel. */
  #stream: { id: bigint | string; close: () => void } | undefined;
  #events: [id: bigint | string, data: string | null][] = [];

  private constructor(readonly engine: Engine, private readonly shared: Surroundings) {
    this.#failure = shared.cache.failure;
  }

  static async open(shared: Surroundings): Promise<Handle> {
    const engine = await Engine.start(shared.cache);
    const handle = new Handle(engine, shared);
    const name = engine.allocate("xmlsync");
    handle.#out = engine.allocate(new Uint8Array(OUT_BYTES));
    handle.#check(await handle.#step(() => {
      const status = engine.exports.xmlsync_open_custom!(0, name, handle.#out);
      handle.#pointer = handle.pointer();
      return status;
    }));
    if (shared.cacheBytes !== undefined) handle.run("xmlsync_configure", OPTION_CACHE_BYTES, BigInt(shared.cacheBytes));
    return handle;
  }

  /** Whether the handle knows of writes that could not be stored. */
  get isBroken(): boolean {
    return this.#failure !== this.shared.cache.failure;
  }

  /** Whether another call can follow: none was given up half way. */
  get isReusable(): boolean {
    return !this.#canceled && !this.engine.exports.xmlsync_pending!(this.#pointer);
  }

  /** Reads the OUT argument with an index as a pointer or an int. */
  pointer(index = 0): number {
    return this.engine.view.getUint32(this.#out + 8 * index, true);
  }

  /** Reads the OUT argument with an index as an int64_t. Versions and numbers stay below 2^53. */
  integer(index = 0): number {
    return Number(this.engine.view.getBigInt64(this.#out + 8 * index, true));
  }

  #check(code: number | undefined): void {
    const { exports } = this.engine;
    const text = (name: Call[0]): string => this.engine.text(exports[name]!(this.#pointer)) ?? "";
    if (!code) return;
    throw new XmlsyncError(STATUSES[code] as Status, text("xmlsync_message"), text("xmlsync_error_code"),
      text("xmlsync_sqlstate"));
  }

  /** Copies the arguments in. Returns a function that makes the call, and one that frees them. */
  #prepare([name, ...values]: Call): [call: () => number, free: () => void] {
    const { engine } = this;
    const copies: number[] = [];
    let out = this.#out - 8;

    if (values.some(value => typeof value === "string" && value.includes("\0"))) {
      throw new XmlsyncError("invalid", "text cannot hold the character U+0000");
    }
    const passed = values.map(value => {
      if (value === OUT) return out += 8;
      if (typeof value === "number" || typeof value === "bigint") return value;
      return value === null ? 0 : copies[copies.push(engine.allocate(value)) - 1]!;
    });
    if (values.includes(OUT)) engine.bytes(this.#out, OUT_BYTES).fill(0);
    return [() => engine.exports[name]!(this.#pointer, ...passed), () => copies.forEach(p => engine.exports.free(p))];
  }

  /** Makes a call that needs no network. One that uses the cache must be inside locally(). */
  run(...call: Call): void {
    if (this.engine.isUnwinding) return;
    const [invoke, free] = this.#prepare(call);
    const status = this.engine.enter(invoke);
    const waits = STATUSES[status] === "pending";
    if (waits) {
      this.engine.exports.xmlsync_cancel!(this.#pointer);
      this.engine.enter(invoke);
    }
    free();
    if (waits) throw new XmlsyncError("offline", "the document is in use by a transaction");
    this.#check(status);
  }

  #setOffline(offline: boolean): void {
    if (offline !== this.#offline) this.engine.exports.xmlsync_configure!(this.#pointer, OPTION_OFFLINE, BigInt(offline));
    this.#offline = offline;
  }

  #step<T>(body: () => T, afterReply = false): Promise<T> {
    const { cache } = this.shared;
    let wrote = false;
    return cache.turn(async () => {
      if (this.isBroken) throw cache.failure!;
      const before = cache.records.version;
      const value = await this.engine.attempt(body);
      wrote = cache.records.version !== before;
      return value;
    }, this.expendable && !afterReply).then(value => {
      if (wrote) this.onWrite(afterReply);
      return value;
    });
  }

  /** Runs calls at one moment of the cache, and without the network. body may run more than once. */
  locally<T>(body: () => T): Promise<T> {
    this.#setOffline(true);
    return this.#step(body);
  }

  /** Makes a call, with all the exchanges that it needs. */
  async call(...call: Call): Promise<void> {
    const [invoke, free] = this.#prepare(call);
    try {
      for (let afterReply = false; ; afterReply = true) {
        if (this.#canceled) throw new XmlsyncError("canceled", "the client has been closed");
        this.#setOffline(this.shared.offline);
        this.#passEvents();
        const status = await this.#step(invoke, afterReply);
        if (STATUSES[status] !== "pending") return this.#check(status);
        await this.#serve(this.#need());
      }
    } finally {
      free();
    }
  }

  #need(): Need {
    const { engine } = this;
    const need = engine.exports.xmlsync_pending!(this.#pointer);
    const word = (offset: number): number => engine.view.getUint32(need + offset, true);
    return {
      waitMs: Number(engine.view.getBigInt64(need, true)),
      channel: engine.text(word(8)),
      requests: engine.text(word(16)),
      content: word(20) ? engine.bytes(word(20), word(24)).slice() : null,
      stream: engine.text(word(28)),
      streamId: engine.view.getBigInt64(need + 32, true),
    };
  }

  async #serve(need: Need): Promise<void> {
    const streamId = need.channel ?? (need.stream === null ? null : need.streamId);
    if (streamId !== null && !this.#canceled) {
      if (streamId !== this.#stream?.id) this.#openStream(streamId, need.stream);
      this.onIdle();
    }
    if (need.waitMs > 0) await this.#signal.wait(need.waitMs);
    if (need.requests === null || this.#canceled || this.shared.offline) return;

    for await (const { status, bodies, retryAfter } of this.shared.link.send(...request(need.requests, need.content))) {
      await this.#step(() => {
        for (const text of bodies) {
          this.#withCopy(text, (body, size) =>
            this.engine.exports.xmlsync_reply!(this.#pointer, status, body, size, BigInt(Math.ceil(retryAfter))));
        }
      }, true);
    }
  }

  #openStream(id: bigint | string, body: string | null): void {
    const isChannel = typeof id === "string";
    const route = isChannel ? `events?channel=${encodeURIComponent(id)}` : "stream";
    const pass = (data: string | null): void => {
      if (this.#stream !== stream) return;
      if (isChannel && data === null) this.#stream = undefined;
      this.#events.push([id, data]);
      this.#signal.raise();
    };
    // The engine opens a stream of changes again by itself. For wake-ups, the poll after their end finds out why.
    const close = this.shared.link.listen(route, isChannel ? null : jsonBody(body!), data => {
      if (isChannel && data === null && this.#stream === stream) pause = setTimeout(pass, backOffMs(2), null);
      else pass(data);
    });
    const stream = { id, close: () => { clearTimeout(pause); close(); } };
    let pause: ReturnType<typeof setTimeout> | undefined;

    this.#closeStream();
    this.#stream = stream;
  }

  #closeStream(): void {
    this.#stream?.close();
    this.#stream = undefined;
  }

  #passEvents(): void {
    for (const [id, text] of this.#events.splice(0)) {
      if (typeof id === "string") this.engine.exports.xmlsync_wake!(this.#pointer);
      else this.#withCopy(text, (data, size) => this.engine.exports.xmlsync_event!(this.#pointer, id, data, size));
    }
  }

  /** Calls a function with a copy of a text in the module's memory, or with a null pointer. */
  #withCopy(text: string | null, use: (pointer: number, size: number) => unknown): void {
    const bytes = new TextEncoder().encode(text ?? "");
    const pointer = text === null ? 0 : this.engine.allocate(bytes);
    use(pointer, bytes.length);
    this.engine.exports.free(pointer);
  }

  /** Ends a pause of the pending call, so that it looks at the cache again. */
  wake(): void {
    this.#signal.raise();
  }

  /** Makes the pending call, or else the next one, fail as canceled. The handle is good for nothing afterwards. */
  cancel(): void {
    this.#canceled = true;
    this.#closeStream();
    this.#signal.raise();
  }

  /** Gives the handle up. Its memory goes with the module's instance. */
  async close(): Promise<void> {
    this.cancel();
    await this.shared.cache.unlockAll(this.engine);
  }
}

/** Returns the route and the body for a need. A small document goes as it is, since it need not be UTF-8. */
function request(requests: string, content: Uint8Array<ArrayBuffer> | null): [route: string, body: Blob] {
  if (!content) return ["batch", jsonBody(requests)];
  const [only] = (JSON.parse(requests) as { requests: { operation: string; arguments: Record<string, string> }[] })
    .requests;
  return [`${only!.operation}?${new URLSearchParams(only!.arguments).toString().replaceAll("+", "%20")}`,
    new Blob([content], { type: "application/xml" })];
}
