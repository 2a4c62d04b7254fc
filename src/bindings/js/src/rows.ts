import { NO_READ } from "./document.js";
import { hasStatus } from "./errors.js";
import { type Handle, OUT } from "./handle.js";
import { readJson, type Value, writeJson } from "./json.js";
import type { LiveRows } from "./live.js";
import { makeRow, type Row, takeRows } from "./result.js";
import type { Sequence } from "./sequence.js";

type Values = Record<string, Value>;

/** For each column, the number of an earlier write and its column; then a transaction's number, if it is another's. */
type References = Record<string, [write: number, column: string, transaction?: number]>;

/** A write, as the SQL function `commit_rows` takes it. */
export type Write =
  | { insert: string; row?: Values; from?: References; show?: number[] }
  | { update: string; key?: Values; set?: Values; add?: Values; was?: Values; from?: References; key_from?: References }
  | { delete: string; key?: Values; was?: Values; key_from?: References }
  | { call: string; args?: Values; from?: References };

/** The reads and writes of one transaction on tables. */
export class RowTransaction {
  #writes = 0;

  /** @internal */
  constructor(private readonly handle: Handle, private readonly calls: Sequence) {}

  /**
   * Returns the rows of a live query that have the values of `where`, cut to `columns`. Unless `read` is false, the
   * transaction commits only if these are then still the rows. It needs the server if the cache has no result yet.
   */
  read<Columns, Chosen extends keyof Columns & string = keyof Columns & string>(
    live: LiveRows<Columns>, options: { where?: Partial<Columns>; columns?: Chosen[]; read?: boolean } = {},
  ): Promise<Row<Pick<Columns, Chosen>>[]> {
    const { where, columns, read = true } = options;
    return this.calls.add(async () => {
      const readRows = (): Promise<void> => this.handle.call("xmlsync_rows_read", BigInt(live.watch),
        where ? writeJson(where) : null, columns ? writeJson(columns) : null, read ? 0 : NO_READ, OUT);
      if (!live.watch) await live.start(this.handle);
      await readRows().catch(async (error: unknown) => {
        // The cache has no result yet. The refusals that a sync reports are other transactions'.
        if (!hasStatus(error, "offline")) throw error;
        await this.handle.call("xmlsync_sync", null).catch((other: unknown) => { if (!hasStatus(other, "conflict")) throw other; });
        await readRows();
      });
      const raw = takeRows(this.handle);
      const names = readJson<string[]>(raw.columns);
      return raw.rows.map(row => makeRow(names, row));
    });
  }

  /** Adds a write, and returns its number, by which a later write can refer to it. */
  write(write: Write): Promise<number> {
    return this.calls.add(async () => {
      await this.handle.call("xmlsync_rows_write", writeJson(write));
      return ++this.#writes;
    });
  }

  insert(table: string, row: Values): Promise<number> {
    return this.write({ insert: table, row });
  }

  /** Sets columns of the one row that has the key. If `was` is given, the row must still have those values. */
  update(table: string, key: Values, set: Values, was?: Values): Promise<number> {
    return this.write({ update: table, key, set, ...was && { was } });
  }

  delete(table: string, key: Values, was?: Values): Promise<number> {
    return this.write({ delete: table, key, ...was && { was } });
  }

  call(name: string, args: Values = {}): Promise<number> {
    return this.write({ call: name, args });
  }
}

/** A transaction on tables that has not committed. */
export interface RowTransactionStatus {
  transaction: number;
  state: "open" | "queued" | "sent" | "refused";
  /** Whether the live queries have caught up with its refusal. */
  settled: boolean;
  writes: Write[];
  /** `rows` is what was read. A read that is `stale` has refused the transaction, and has the present rows in `now`. */
  reads: { watch: number; where?: Values; columns?: string[]; rows: Value[][]; stale: boolean; now?: Value[][] }[];
  reason?: "conflict" | "target_missing" | "target_ambiguous" | "rejected" | "expired";
  /** Whether it was refused because rows have changed, so that running it again on the new ones may succeed. */
  retryable: boolean;
  /** The number of the write that was refused. */
  failed?: number | null;
  detail?: Values | null;
}
