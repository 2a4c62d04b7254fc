import { hasStatus } from "./errors.js";
import { type Call, type Handle, OUT } from "./handle.js";
import { readJson, type Value } from "./json.js";
import { type Answer, jsonText, takeAnswer } from "./result.js";
import { Sequence } from "./sequence.js";

/** The prefixes and the variables that an XPath expression may use. The prefix "" is for names without one. */
export interface Bindings {
  namespaces?: Record<string, string>;
  variables?: Record<string, string | number | boolean>;
}

export interface QueryOptions extends Bindings {
  /** False if the open transaction does not depend on this answer. */
  read?: boolean;
  /** First bring the cache up to date, which needs the server. */
  fresh?: boolean;
}

export interface EditOptions extends Bindings {
  /** Edit any number of selected nodes, not exactly one. */
  all?: boolean;
}

/** What became of a transaction that was not refused. A queued one is sent as soon as the server can be reached. */
export type Outcome = { state: "committed"; ts: number } | { state: "queued" };

/** The conflicts that `resolve` has left, and how many it has settled. */
export interface Resolution {
  conflicts: { number: number; path: string; base: string | null; theirs: string | null; mine: string | null }[];
  settled: number;
  /** The reads of the refused transactions that now have another answer. While there is one, it takes a side to open the edits again. */
  changed_reads: { transaction: number; xpath: string; was: string; now: string | null }[];
  /** The edits that are open again, and those that stay refused because their place is gone. */
  edits: number;
  stranded: number;
}

/** A look changes nothing that anybody relies on. A read is recorded, an edit is shown, and a send commits. */
export type Purpose = "look" | "read" | "edit" | "send";

/** How a Document gets a handle. */
export type Lend = <T>(purpose: Purpose, body: (handle: Handle) => Promise<T>) => Promise<T>;

const FRESH = 0x1;
export const NO_READ = 0x2;
const ALL = 0x10;
export const FORCE = 0x100;
const IN_SCOPE = 0x1000;
const SIDES = { mine: 0x2000, theirs: 0x4000 };
const POSITIONS = { append: 0, prepend: 0x20, before: 0x40, after: 0x80 };

/** Binds prefixes and variables, and returns a function that removes the bindings. */
export function bind(handle: Handle, { namespaces = {}, variables = {} }: Bindings): () => void {
  const bound: Call[] = [];
  const unbind = (): void => bound.forEach(call => handle.run(...call));
  try {
    for (const [prefix, uri] of Object.entries(namespaces)) {
      handle.run("xmlsync_bind_prefix", prefix, uri);
      bound.push(["xmlsync_bind_prefix", prefix, null]);
    }
    for (const [name, value] of Object.entries(variables)) {
      if (typeof value === "string") handle.run("xmlsync_bind_string", name, value);
      else handle.run(typeof value === "number" ? "xmlsync_bind_number" : "xmlsync_bind_boolean", name, Number(value));
      bound.push(["xmlsync_bind_string", name, null]);
    }
  } catch (error) {
    unbind();
    throw error;
  }
  return unbind;
}

/** Makes a call under bindings, and reads its OUT arguments before the bindings are removed. */
export async function callBound<T>(handle: Handle, bindings: Bindings, call: Call, read: (handle: Handle) => T): Promise<T> {
  const unbind = bind(handle, bindings);
  try {
    await handle.call(...call);
    return read(handle);
  } finally {
    unbind();
  }
}

function bytesOf(content: string | Uint8Array): [Uint8Array, number] {
  const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
  return [bytes, bytes.length];
}

async function outcomeOf(handle: Handle, ...call: Call): Promise<Outcome> {
  try {
    await handle.call(...call);
    return { state: "committed", ts: handle.integer() };
  } catch (error) {
    if (hasStatus(error, "offline")) return { state: "queued" };
    throw error;
  }
}

/** Reads and edits of a document. They join its open transaction, and an edit is stored when its promise resolves. */
export class Editor {
  /** @internal */
  constructor(readonly name: string, protected readonly bindings: Bindings, protected readonly lend: Lend) {}

  #call<T>(purpose: Purpose, options: Bindings, call: Call, read: (handle: Handle) => T): Promise<T> {
    const namespaces = { ...this.bindings.namespaces, ...options.namespaces };
    const variables = { ...this.bindings.variables, ...options.variables };
    return this.lend(purpose, handle => callBound(handle, { namespaces, variables }, call, read));
  }

  #edit(name: Call[0], texts: string[], options: EditOptions, flags = 0): Promise<void> {
    return this.#call("edit", options, [name, this.name, ...texts, flags | (options.all ? ALL : 0)], () => undefined);
  }

  /** Evaluates XPath 1.0, from the cache if that holds the whole answer. The query sees uncommitted edits. */
  query(xpath: string, options: QueryOptions = {}): Promise<Answer> {
    const flags = (options.fresh ? FRESH : 0) | (options.read === false ? NO_READ : 0);
    return this.#call(options.read === false ? "look" : "read", options, ["xmlsync_query", this.name, xpath, flags, OUT], takeAnswer);
  }

  /** Sets an attribute, a text node, or an element without child elements to plain text. */
  set(xpath: string, value: string, options: EditOptions = {}): Promise<void> {
    return this.#edit("xmlsync_set", [xpath, value], options);
  }

  /** Adds XML after the target's children, or at another position. Its names are read as if they stood there. */
  add(xpath: string, xml: string, options: EditOptions & { position?: keyof typeof POSITIONS } = {}): Promise<void> {
    return this.#edit("xmlsync_add", [xpath, xml], options, IN_SCOPE | POSITIONS[options.position ?? "append"]);
  }

  addAttribute(xpath: string, name: string, value: string, options: EditOptions = {}): Promise<void> {
    return this.#edit("xmlsync_add_attribute", [xpath, name, value], options);
  }

  remove(xpath: string, options: EditOptions = {}): Promise<void> {
    return this.#edit("xmlsync_remove", [xpath], options);
  }

  /** Applies all operations of an RFC 5261 patch, or none. */
  apply(patch: string | Uint8Array): Promise<void> {
    return this.#call("edit", {}, ["xmlsync_apply", this.name, ...bytesOf(patch)], () => undefined);
  }
}

/** An XML document on the server, as far as the cache holds it. */
export class Document extends Editor {
  /** Returns the whole document as text. That is not recorded as a read. */
  get(options: { fresh?: boolean } = {}): Promise<string> {
    return this.lend("look", async handle => {
      await handle.call("xmlsync_get", this.name, options.fresh ? FRESH : 0, OUT);
      return String(takeAnswer(handle).value);
    });
  }

  /** Stores a whole document at once, outside any transaction, and returns its version. Needs the server. */
  put(content: string | Uint8Array, options: { ifTs?: number } = {}): Promise<number> {
    return this.lend("edit", async handle => {
      await handle.call("xmlsync_put", this.name, ...bytesOf(content), BigInt(options.ifTs ?? 0), OUT);
      return handle.integer();
    });
  }

  /** Queues the open transaction, and tries to send the queue. A refusal rejects with the status "conflict". */
  commit(): Promise<Outcome> {
    return this.lend("send", handle => outcomeOf(handle, "xmlsync_commit", this.name, OUT));
  }

  /**
   * Runs body as a transaction of its own, and commits it. After a refusal, body runs again on the data that came with
   * the refusal, up to `attempts` times in all. If body throws, its edits are dropped. Other calls on this document,
   * sync() and other such transactions wait until it has ended, so body must not await them.
   */
  transaction(body: (editor: Editor) => Promise<unknown>, { attempts = 3 } = {}): Promise<Outcome> {
    return this.lend("send", async handle => {
      await handle.call("xmlsync_run_begin", this.name);
      try {
        for (let attempt = 1; ; attempt++) {
          await Sequence.within(calls => body(new Editor(this.name, this.bindings, (_, use) => calls.add(() => use(handle)))));
          try {
            return await outcomeOf(handle, "xmlsync_run_commit", OUT, OUT);
          } catch (error) {
            if (attempt >= attempts || !hasStatus(error, "conflict") || !handle.pointer(1)) throw error;
          }
        }
      } finally {
        await handle.locally(() => handle.run("xmlsync_run_end"));
      }
    });
  }

  /**
   * Settles the conflicts of the refused transactions for one side: all of them, or the one with a number. Once none is
   * left, their edits join the open transaction, to be committed. Without a side it only lists the conflicts.
   */
  resolve(side?: keyof typeof SIDES, conflict = 0): Promise<Resolution> {
    return this.lend("edit", async handle => {
      await handle.call("xmlsync_resolve", this.name, BigInt(conflict), side ? SIDES[side] : 0, OUT);
      return readJson(jsonText(handle));
    });
  }

  /** Updates the open transaction's reads to what the cache now holds, once the user has seen the changes. */
  accept(): Promise<void> {
    return this.lend("edit", handle => handle.call("xmlsync_accept", this.name));
  }

  /** Drops one transaction, or all of this document's. One that may have committed is dropped only by force. */
  discard(transaction = 0, { force = false } = {}): Promise<void> {
    return this.lend("edit", handle => handle.call("xmlsync_discard", this.name, BigInt(transaction), force ? FORCE : 0));
  }

  /** Drops the cached answers. The transactions stay. */
  forget(): Promise<void> {
    return this.lend("edit", handle => handle.call("xmlsync_forget", this.name));
  }

  /** Lists the versions on the server, newest first. */
  history(limit = 20): Promise<Record<string, Value>[]> {
    return this.lend("look", async handle => {
      await handle.call("xmlsync_history", this.name, BigInt(limit), OUT);
      return readJson(jsonText(handle));
    });
  }
}
