/**
 * Watches a response's body as its caller reads it. The caller keeps the very object that `fetch`
 * made, with a thin prototype slipped under it, so its URL, headers and type are the real ones.
 */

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
  /** Of a response and its clones, the first that is read is the one recorded. */
  private reader: Response | undefined;
  isCloned = false;

  constructor(
    private readonly scope: Scope,
    private readonly signal: AbortSignal | undefined,
  ) {}

  observe(response: Response): Response {
    try {
      native.respond(this.scope, response.status, headerLines(response.headers));
      if (response.body === null || response.bodyUsed) {
        this.end();
      } else {
        watch(response, this);
        abandoned.register(this, this.scope, this);
      }
    } catch {
      // A test's stand-in for a response goes back to its caller as it is.
      this.end();
    }
    return response;
  }

  isReadBy(response: Response): boolean {
    return (this.reader ??= response) === response;
  }

  receive(chunk: unknown): void {
    if (types.isUint8Array(chunk)) native.receive(this.scope, chunk);
    else if (typeof chunk === "string") native.receive(this.scope, Buffer.from(chunk));
  }

  end(): void {
    abandoned.unregister(this);
    native.end(this.scope, undefined);
  }

  cancel(): void {
    abandoned.unregister(this);
    cancel(this.scope);
  }

  fail(error: unknown): void {
    abandoned.unregister(this);
    const timedOut = isError(error) && errorType(error) === "TimeoutError";
    if (this.signal?.aborted === true && !timedOut) cancel(this.scope);
    else fail(this.scope, error);
  }
}

/** `fetch` has decoded the body, though the headers still speak of its encoding. */
function headerLines(headers: Headers): string {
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
  const methods: ThisType<Watched> = {
    get body(): unknown {
      if (!(source(this) instanceof ReadableStream)) return source(this);
      return (this[WATCH].stream ??= passThrough(this, () => source(this) as ReadableStream));
    },
    clone(): Response {
      this[WATCH].exchange.isCloned = true;
      return watch(real.clone.call(this), this[WATCH].exchange);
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
  return Object.create(real, Object.getOwnPropertyDescriptors(methods)) as object;
}

async function readAll(response: Watched, real: Response, body: unknown): Promise<Uint8Array> {
  const isStream = body instanceof ReadableStream;
  const { exchange } = response[WATCH];
  // Reading twice fails with the platform's own error.
  if (response.bodyUsed || (isStream && body.locked) || !exchange.isReadBy(response)) {
    return new Uint8Array(await real.arrayBuffer.call(response));
  }
  const chunks: Uint8Array[] = [];
  const keep = (chunk: Uint8Array): void => {
    exchange.receive(chunk);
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
function passThrough(response: Watched, source: () => ReadableStream): ReadableStream {
  const { exchange } = response[WATCH];
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  let recorded: Exchange | undefined;

  async function pull(
    controller: ReadableStreamDefaultController | ReadableByteStreamController,
  ): Promise<void> {
    if (reader === undefined) {
      reader = source().getReader() as ReadableStreamDefaultReader<Uint8Array>;
      recorded = exchange.isReadBy(response) ? exchange : undefined;
      // An abort or a broken connection shows here even while nobody is reading.
      reader.closed.catch((error: unknown) => recorded?.fail(error));
    }
    const next = await reader.read();
    if (next.done) {
      recorded?.end();
      controller.close();
      (
        controller as { byobRequest?: { respond(bytes: number): void } | null }
      ).byobRequest?.respond(0);
    } else {
      recorded?.receive(next.value);
      controller.enqueue(next.value);
    }
  }

  function cancelSource(reason: unknown): Promise<void> {
    if (recorded !== undefined || !exchange.isCloned) exchange.cancel();
    return (reader ?? source()).cancel(reason);
  }

  const strategy = { highWaterMark: 0 };
  return isByteStream(source())
    ? new ReadableStream({ type: "bytes", pull, cancel: cancelSource }, strategy)
    : new ReadableStream({ pull, cancel: cancelSource }, strategy);
}

function isByteStream(stream: ReadableStream): boolean {
  try {
    stream.getReader({ mode: "byob" }).releaseLock();
    return true;
  } catch {
    return false;
  }
}
