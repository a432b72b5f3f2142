/** The app on a server: its key, its connection, and its pages. */

import { useEffect, useLayoutEffect, useMemo, useState } from "preact/hooks";

import { SessionPage } from "../conversation/session";
import { Dashboard } from "../dashboard/page";
import { Server } from "../data/server";
import { SourceContext } from "../data/source";
import { ProjectPage } from "../project/page";
import { ResultsList } from "../results/list";
import { ResultsPage } from "../results/page";
import { RunPage } from "../run/page";
import { RunsPage } from "../runs/page";
import { ComparePage } from "../why/compare";
import { Notice } from "../widgets/notice";
import { Frame } from "./frame";
import { useKeys } from "./keys";
import { usePreference } from "./preferences";
import { amend, go, href, type Route, useRoute } from "./route";

const SECTIONS = [
  { title: "Runs", key: "r", path: [] as string[] },
  { title: "Dashboard", key: "d", path: ["dashboard"] },
  { title: "Results", key: "R", path: ["results"] },
  { title: "Project", key: "P", path: ["project"] },
];

export function Served() {
  const route = useRoute();
  const [kept, keep] = usePreference("key", "sessionStorage");
  const key = route.query.key ?? kept;
  const [refused, setRefused] = useState<Server>();
  const server: Server = useMemo(() => new Server(key, () => setRefused(server)), [key]);
  const locked = refused === server;
  const connected = useConnection(locked ? undefined : server);
  const sections = SECTIONS.slice(0, useAllowsRun(server, key) ? undefined : -1);
  const shown = SECTIONS.find(({ path }) => path[0] === route.path[0]) ?? SECTIONS[0];

  // The key leaves the address, so that a copied link does not give it away.
  useLayoutEffect(() => {
    if (route.query.key === undefined) return;
    keep(route.query.key);
    amend({ key: undefined });
  }, [route.query.key]);
  useKeys(Object.fromEntries(sections.map(({ key, path }) => [key, () => go(href(path))])));

  const links = (
    <>
      <nav>
        {sections.map((section) => (
          <a href={href(section.path)} aria-current={section === shown ? "page" : undefined}>
            {section.title}
          </a>
        ))}
      </nav>
      {connected !== undefined && !locked && (
        <span class={`connection ${connected ? "ok" : "error"}`} role="status">
          {connected ? "Live" : "Reconnecting…"}
        </span>
      )}
    </>
  );
  return (
    <SourceContext.Provider value={server}>
      <Frame links={links}>
        {locked ? <KeyForm wrong={!!key} onKey={keep} /> : <Page server={server} route={route} />}
      </Frame>
    </SourceContext.Provider>
  );
}

function Page({ server, route: { path, query } }: { server: Server; route: Route }) {
  const [page = "runs", id] = path;
  if (page === "runs" && id) return <RunPage key={id} id={id} query={query} />;
  if (page === "runs") return <RunsPage server={server} query={query} />;
  if (page === "sessions" && id)
    return <SessionPage key={id} server={server} session={id} query={query} />;
  if (page === "results" && id)
    return <ResultsPage key={id} server={server} id={id} query={query} />;
  if (page === "results") return <ResultsList server={server} query={query} />;
  if (page === "project") return <ProjectPage server={server} query={query} />;
  if (page === "diff") return <ComparePage server={server} query={query} />;
  if (page === "dashboard") return <Dashboard server={server} query={query} />;
  return (
    <Notice title="There is no such page">
      <a href={href([])}>See all runs</a>
    </Notice>
  );
}

/** Only a server with a key can. */
function useAllowsRun(server: Server, key: string | null): boolean {
  const [allows, setAllows] = useState(false);
  useEffect(() => {
    if (key)
      server.jobs().then(
        () => setAllows(true),
        () => setAllows(false),
      );
  }, [server]);
  return allows;
}

/** Listens only while the tab is shown: a browser has six connections for all tabs of a server. */
function useConnection(server?: Server): boolean | undefined {
  const [connected, setConnected] = useState<boolean>();
  useEffect(() => {
    let stop: AbortController | undefined;
    function follow() {
      stop?.abort();
      stop = new AbortController();
      if (!document.hidden) void server?.listen(stop.signal, setConnected);
    }
    follow();
    document.addEventListener("visibilitychange", follow);
    return () => {
      stop?.abort();
      document.removeEventListener("visibilitychange", follow);
    };
  }, [server]);
  return connected;
}

function KeyForm({ wrong, onKey }: { wrong: boolean; onKey: (key: string) => void }) {
  const [key, setKey] = useState("");
  return (
    <Notice title="This server needs its API key">
      {wrong && <p role="alert">The server refused that key.</p>}
      <form
        class="line"
        onSubmit={(event) => {
          event.preventDefault();
          onKey(key.trim());
        }}
      >
        <input
          type="password"
          aria-label="API key"
          autofocus
          required
          pattern="[ -~]+"
          onInput={(event) => setKey(event.currentTarget.value)}
        />
        <button>Open</button>
      </form>
    </Notice>
  );
}
