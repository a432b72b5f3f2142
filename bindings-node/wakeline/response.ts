/**
 * Watches a response's body as its caller reads it. The caller keeps the very object that `fetch`
 * made, with a thin prototype slipped under it, so its URL, headers and type are the real ones.
 */

import { setImmediate } from "node:timers/promises";
import { types } from "node:util";

import { cancel, fail } from "./context.js";
import { native, type Scope } from "./native.js";
import { errorType, isError } from "./values.js";

interface Watched extends Response {
  [WATCH]: { exchange: Exchange; stream?: ReadableStream };
}

const WATCH = Symbol("wakeline");
const prototypes = new WeakMap<object, object>();
const decoder = new TextDecoder();
/** Nothing else tells that a response was thrown away unread. */
const abandoned = new FinalizationRegistry(cancel);

export class Exchange {
  /** How many of the response and its clones may yet be read. */
  branches = 1;
  isRefusal = false;
  private recordedBytes = 0;
  private stopListening: (() => void) | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly signal: AbortSignal | undefined,
  ) {}

  observe(response: Response): Response {
    try {
      const headers = headerLines(response.headers);
      this.isRefusal = response.status >= 400;
      native.respond(this.scope, response.status, headers);
      if (!response.body || response.bodyUsed || !isResponse(response)) {
        this.end();
      } else {
        watch(response, this);
        abandoned.register(this, this.scope, this);
        // Any other body is read at once, and the read then tells of an abort.
        if (this.signal && headers.includes("text/event-stream"))
          this.stopListening = endOnAbort(this.scope, this.signal);
      }
    } catch {
      // A test's stand-in for a response goes back to its caller as it is.
      this.end();
    }
    return response;
  }

  /**
   * Takes the chunk at `offset` of the body, and returns the next offset. A response and its clones
   * give the same bytes, so whichever is ahead is recorded.
   */
  receive(chunk: unknown, offset: number): number {
    const bytes = typeof chunk === "string" ? Buffer.from(chunk) : chunk;
    if (!types.isUint8Array(bytes)) return offset;
    const known = this.recordedBytes - offset;
    if (known < bytes.length) {
      native.receive(this.scope, known > 0 ? bytes.subarray(known) : bytes);
      this.recordedBytes = offset + bytes.length;
    }
    return offset + bytes.length;
  }

  end(): void {
    this.release();
    native.end(this.scope, undefined);
  }

  cancelBranch(): void {
    if (--this.branches > 0) return;
    this.release();
    cancel(this.scope);
  }

  fail(error: unknown): void {
    this.release();
    stop(this.scope, this.signal, error);
  }

  private release(): void {
    abandoned.unregister(this);
    this.stopListening?.();
  }
}

function stop(scope: Scope, signal: AbortSignal | undefined, error: unknown): void {
  // `fetch` tells its own timeouts from other failures only by their cause.
  if (isError(error) && isTimeout(error.cause)) error = error.cause;
  if (signal?.aborted === true && !isTimeout(error)) cancel(scope);
  else fail(scope, error);
}

function isTimeout(error: unknown): boolean {
  return isError(error) && errorType(error).endsWith("TimeoutError");
}

/** Holds no exchange, which a signal that lives long would keep from being found abandoned. */
function endOnAbort(scope: Scope, signal: AbortSignal): () => void {
  const listener = (): void => {
    stop(scope, signal, signal.reason);
  };
  signal.addEventListener("abort", listener, { once: true });
  return () => {
    signal.removeEventListener("abort", listener);
  };
}

/** Of any implementation of `fetch`, as against an object with just the methods that a test needs. */
function isResponse(response: object): boolean {
  return (response as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag] === "Response";
}

/** `fetch` has decoded the body, though the headers still speak of its encoding. */
export function headerLines(headers: Headers): string {
  let lines = "";
  for (const [name, value] of headers)
    if (name !== "content-encoding") lines += `${name}:${value}\n`;
  return lines;
}

function watch(response: Response, exchange: Exchange): Response {
  const real = Object.getPrototypeOf(response) as Response;
  const prototype = prototypes.get(real) ?? watchingPrototype(real);
  prototypes.set(real, prototype).set(prototype, prototype);
  Object.defineProperty(response, WATCH, { value: { exchange }, configurable: true });
  return Object.setPrototypeOf(response, prototype) as Response;
}

function watchingPrototype(real: Response): object {
  const source = (response: Response): unknown => Reflect.get(real, "body", response);
  const bytes = (response: Watched): Promise<Uint8Array> =>
    readAll(response, real, source(response));
  const copy = async (response: Watched): Promise<Response> =>
    new Response(await bytes(response), { headers: response.headers });
  const methods: Record<string, unknown> & ThisType<Watched> = {
    get body(): unknown {
      const body = source(this);
      if (!(body instanceof ReadableStream)) return body;
      return (this[WATCH].stream ??=
        body.locked || this.bodyUsed
          ? body
          : passThrough(this[WATCH].exchange, () => source(this) as ReadableStream));
    },
    clone(): Response {
      const { exchange, stream } = this[WATCH];
      if (stream?.locked) throw new TypeError("Response.clone: Body has already been consumed.");
      const clone = watch(real.clone.call(this), exchange);
      exchange.branches += 1;
      return clone;
    },
    async text(): Promise<string> {
      return decoder.decode(await bytes(this));
    },
    async json(): Promise<unknown> {
      return JSON.parse(decoder.decode(await bytes(this))) as unknown;
    },
    async arrayBuffer(): Promise<ArrayBufferLike> {
      return new Uint8Array(await bytes(this)).buffer;
    },
    async bytes(): Promise<Uint8Array> {
      return new Uint8Array(await bytes(this));
    },
    async blob(): Promise<Blob> {
      return (await copy(this)).blob();
    },
    async formData(): Promise<unknown> {
      return ((await copy(this)) as { formData(): Promise<unknown> }).formData();
    },
  };
  const descriptors = Object.getOwnPropertyDescriptors(methods);
  let base: object | null = real;
  while (base && !Object.hasOwn(base, "bodyUsed")) {
    // What a subclass does differently must still be done.
    for (const name of Object.getOwnPropertyNames(base)) Reflect.deleteProperty(descriptors, name);
    base = Object.getPrototypeOf(base) as object | null;
  }
  for (const name in descriptors) if (!(name in real)) Reflect.deleteProperty(descriptors, name);
  return Object.create(real, descriptors) as object;
}

async function readAll(response: Watched, real: Response, body: unknown): Promise<Uint8Array> {
  const isStream = body instanceof ReadableStream;
  const { exchange, stream } = response[WATCH];
  // Reading twice fails with the platform's own error.
  if (response.bodyUsed || (isStream && body.locked))
    return new Uint8Array(await real.arrayBuffer.call(response));
  // The stream that the caller was given stands for the real one, and locks as that would.
  if (stream?.locked) throw new TypeError("Body is unusable: Body has already been read");
  stream?.getReader();
  const chunks: Uint8Array[] = [];
  let offset = 0;
  const keep = (chunk: Uint8Array): void => {
    offset = exchange.receive(chunk, offset);
    chunks.push(chunk);
  };
  try {
    if (isStream) {
      const reader = (body as ReadableStream<Uint8Array>).getReader();
      for (let next = await reader.read(); !next.done; next = await reader.read()) keep(next.value);
    } else {
      keep(new Uint8Array(await real.arrayBuffer.call(response)));
    }
  } catch (error) {
    exchange.fail(error);
    throw error;
  }
  exchange.end();
  return chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
}

/** A stream that reads from `source` only when it is read itself, so back-pressure holds. */
function passThrough(exchange: Exchange, source: () => ReadableStream): ReadableStream {
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  let offset = 0;
  let isCancelled = false;

  let outlet: ReadableStreamDefaultController | ReadableByteStreamController;

  function read(): ReturnType<ReadableStreamDefaultReader<Uint8Array>["read"]> {
    if (reader === undefined) {
      reader = source().getReader() as ReadableStreamDefaultReader<Uint8Array>;
      // An abort or a broken connection shows here even while nobody is reading.
      reader.closed.catch((error: unknown) => {
        exchange.fail(error);
        outlet.error(error);
      });
    }
    return reader.read();
  }

  function start(controller: typeof outlet): void {
    outlet = controller;
  }

  async function pull(controller: typeof outlet): Promise<void> {
    const next = await read();
    if (isCancelled) return;
    if (next.done) {
      exchange.end();
      controller.close();
      (
        controller as { byobRequest?: { respond(bytes: number): void } | null }
      ).byobRequest?.respond(0);
    } else {
      offset = exchange.receive(next.value, offset);
      controller.enqueue(next.value);
    }
  }

  /** An SDK that will retry cancels the body unread. What has come of it says what went wrong. */
  async function salvage(): Promise<void> {
    reader = source().getReader() as ReadableStreamDefaultReader<Uint8Array>;
    const next = await Promise.race([
      reader.read().catch(() => undefined),
      setImmediate(undefined),
    ]);
    exchange.receive(next?.value, 0);
  }

  async function cancelSource(reason: unknown): Promise<void> {
    isCancelled = true;
    if (reader === undefined && exchange.isRefusal) await salvage();
    exchange.cancelBranch();
    return (reader ?? source()).cancel(reason);
  }

  /** Iterating, as the SDKs do, skips this stream until the end: it costs more than the recording. */
  function values(this: ReadableStream, ...args: []): AsyncIterator<unknown> {
    const iterator = ReadableStream.prototype.values.apply(this, args);
    // After another way of reading, bytes may be waiting in this stream.
    if (reader !== undefined) return iterator;
    const [last, leave] = [iterator.next.bind(iterator), iterator.return?.bind(iterator)];
    const pass = (next: IteratorResult<Uint8Array, unknown>): unknown => {
      if (next.done) return last();
      offset = exchange.receive(next.value, offset);
      return next;
    };
    let isLeft = false;
    return Object.assign(iterator, {
      next: () => (isLeft ? last() : read().then(pass, () => last())),
      return(value?: undefined) {
        isLeft = true;
        return leave?.(value);
      },
    });
  }

  const [strategy, ways] = [{ highWaterMark: 0 }, { start, pull, cancel: cancelSource }];
  const stream = isByteStream(source())
    ? new ReadableStream({ type: "bytes", ...ways }, strategy)
    : new ReadableStream(ways, strategy);
  const method = { value: values, configurable: true, writable: true };
  return Object.defineProperties(stream, { values: method, [Symbol.asyncIterator]: method });
}

function isByteStream(stream: ReadableStream): boolean {
  try {
    stream.getReader({ mode: "byob" }).releaseLock();
    return true;
  } catch {
    return false;
  }
}
