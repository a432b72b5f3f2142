/** Runs a scenario file or a suite, and shows its output as it comes. */

import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";

import type { Job } from "../data/results";
import type { Server } from "../data/server";
import { Verdict } from "../results/marks";
import { href } from "../shell/route";

const POLL_MS = 300;
const MODES = { off: "Live", record: "Live, and record", replay: "Replay offline" };

export function Runner(props: { server: Server; path: string; names: string[]; ready: boolean }) {
  const { server, path, names, ready } = props;
  const [job, setJob] = useState<Job>();
  const [error, setError] = useState<string>();
  const [[name, mode], choose] = useState(["", "off"]);
  const output = useRef<HTMLPreElement>(null);
  const fail = (thrown: unknown) => setError((thrown as Error).message);
  const isRunning = job?.status === "running";

  useEffect(() => {
    const last = async () => {
      const earlier = (await server.jobs()).find((it) => it.path === path);
      const whole = earlier && (await server.job(earlier.id));
      setJob((now) => now ?? whole);
    };
    last().catch(fail);
  }, [server, path]);
  useEffect(() => {
    if (!job || !isRunning) return;
    const add = (news: Job) => setJob({ ...news, lines: [...job.lines, ...news.lines] });
    const timer = setTimeout(
      () => void server.job(job.id, job.lines.length).then(add, fail),
      POLL_MS,
    );
    return () => clearTimeout(timer);
  }, [job]);
  useLayoutEffect(() => {
    output.current?.scrollTo(0, output.current.scrollHeight);
  }, [job?.lines.length]);

  function start() {
    setError(undefined);
    server.start({ path, name, mode }).then(setJob, fail);
  }
  return (
    <section class="runner" aria-label="Run">
      <div class="line">
        {isRunning ? (
          <button onClick={() => void server.stop(job.id).catch(fail)}>Stop</button>
        ) : (
          <button disabled={!ready} title={ready ? undefined : "Save it first"} onClick={start}>
            Run
          </button>
        )}
        <select
          aria-label="Scenario"
          onChange={(event) => choose([event.currentTarget.value, mode])}
        >
          <option value="">All scenarios</option>
          {[...new Set(names)].map((it) => (
            <option key={it}>{it}</option>
          ))}
        </select>
        <select aria-label="Mode" onChange={(event) => choose([name, event.currentTarget.value])}>
          {Object.entries(MODES).map(([value, label]) => (
            <option value={value}>{label}</option>
          ))}
        </select>
        {job && <Verdict verdict={job.status} />}
        {job?.results && <a href={href(["results", job.results])}>See the results</a>}
        {error && (
          <span class="failure" role="alert">
            {error}
          </span>
        )}
      </div>
      {job && (
        <pre ref={output} role="log">
          {job.lines.join("\n")}
        </pre>
      )}
    </section>
  );
}
