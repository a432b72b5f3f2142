/** The detail of one step. */

import { useRef } from "preact/hooks";

import { Conversation } from "../conversation/call";
import { useLoad } from "../data/load";
import type { Call, Outline, Step } from "../data/model";
import { useSource } from "../data/source";
import { StateChange } from "../graph/state";
import { useKeys } from "../shell/keys";
import { amend } from "../shell/route";
import { StepFindings } from "../why/findings";
import { Fact, KindBadge, OriginBadge, StatusBadge } from "../widgets/badges";
import { Command, Copy } from "../widgets/copy";
import { cost, count, duration } from "../widgets/figures";
import { Boundary, Waiting } from "../widgets/notice";
import { useSoughtInSight } from "../widgets/sought";
import { Tabs } from "../widgets/tabs";
import { LongText, Section, Value, ValueSection } from "../widgets/value";
import { replayCommand } from "./fork";
import type { Tree } from "./tree";
import { ErrorSection, Values } from "./values";

export function Detail({ tree, outline, tab }: { tree: Tree; outline: Outline; tab?: string }) {
  const source = useSource();
  const { run } = tree;
  const loaded = useLoad(
    () => source.step(run.id, outline),
    [outline.index, outline.start_ms, outline.status],
    (changed) => changed.id === run.id && outline.status === "running",
  );
  const panel = useRef<HTMLDivElement>(null);
  const turn = (pages: number) => () =>
    panel.current?.scrollBy(0, pages * panel.current.clientHeight);
  useKeys({ "]": turn(0.8), "[": turn(-0.8) });
  const step = loaded.value;
  const tabs = step ? tabsOf(step) : [];
  const chosen = (tabs.find(({ id }) => id === tab) ?? tabs[0])?.id ?? "";
  useSoughtInSight(panel, `${step?.index ?? ""} ${chosen}`);
  return (
    <div class="detail" role="region" aria-label="Detail" aria-busy={loaded.stale}>
      {step ? (
        <>
          <Heading step={step} tree={tree} />
          <div class="toolbar">
            <Tabs tabs={tabs} chosen={chosen} onChoose={(id) => amend({ tab: id })} />
          </div>
          <div
            ref={panel}
            class="scroll"
            key={`${step.index} ${chosen}`}
            role="tabpanel"
            tabIndex={0}
          >
            <Boundary>
              <ErrorSection error={step.error} handled={step.status === "ok"} />
              <StepFindings index={step.index} />
              <Panel tree={tree} step={step} tab={chosen} />
            </Boundary>
          </div>
        </>
      ) : (
        <div class="scroll">
          <Waiting error={loaded.error} />
        </div>
      )}
      <footer>
        <span class="dim" title="Replays the steps before this one, and runs live from here">
          Fork here
        </span>
        <Command text={replayCommand(run, outline.index)} shortcut="f" />
      </footer>
    </div>
  );
}

function tabsOf({ llm, http }: Step) {
  const tabs = [
    llm && { id: "conversation", label: "Conversation" },
    { id: "values", label: "Input and output" },
    llm?.tools[0] && { id: "tools", label: `Tools (${llm.tools.length})` },
    http && { id: "http", label: "HTTP" },
    { id: "json", label: "JSON" },
  ];
  return tabs.filter((tab) => !!tab).map((tab, at) => ({ ...tab, key: String(at + 1) }));
}

function Heading({ step, tree }: { step: Step; tree: Tree }) {
  const slow = tree.slow.get(step.index);
  return (
    <header>
      <div class="line">
        <KindBadge kind={step.kind} />
        <h2>{step.name}</h2>
        <StatusBadge status={step.status} />
        <OriginBadge source={step.source} />
        {step.tags.map((tag) => (
          <span class="tag">{tag}</span>
        ))}
        <span class="gap" />
        <Copy label="Copy JSON" shortcut="c" text={() => JSON.stringify(step, null, 2)} />
      </div>
      <div class="line">
        <Fact label="step">{String(step.index)}</Fact>
        <Fact label="at">{duration(tree.steps[step.index]?.start_ms)}</Fact>
        <Fact label="took">{step.duration_ms !== null && duration(step.duration_ms)}</Fact>
        {step.llm && <CallFacts call={step.llm} />}
        <Fact label="slow">{slow}</Fact>
      </div>
    </header>
  );
}

function CallFacts({ call }: { call: Call }) {
  const { input_tokens, output_tokens, cache_read_tokens, reasoning_tokens } = call.usage;
  const including = (total: number | null, part: number | null, word: string) =>
    total !== null && count(total) + (part ? ` (${count(part)} ${word})` : "");
  return (
    <>
      <Fact label="first token">
        {call.first_token_ms !== null && duration(call.first_token_ms)}
      </Fact>
      <Fact label="tokens in">{including(input_tokens, cache_read_tokens, "cached")}</Fact>
      <Fact label="out">{including(output_tokens, reasoning_tokens, "reasoning")}</Fact>
      <Fact label="cost">{call.cost_usd !== null && cost(call.cost_usd)}</Fact>
      <Fact label="finish">{call.finish_reason}</Fact>
    </>
  );
}

function Panel({ tree, step, tab }: { tree: Tree; step: Step; tab: string }) {
  const { llm, http } = step;
  if (tab === "conversation" && llm) return <Conversation tree={tree} step={step} call={llm} />;
  if (tab === "tools" && llm)
    return (
      <>
        {llm.tools.map((tool) => (
          <Section title={tool.name} copy={tool}>
            <p>{tool.description}</p>
            {tool.parameters !== undefined && <Value value={tool.parameters} />}
          </Section>
        ))}
      </>
    );
  if (tab === "http" && http)
    return (
      <>
        <Section title="Request" copy={http.url}>
          <Value value={`${http.method} ${http.url} → ${http.status ?? "no response"}`} />
        </Section>
        <ValueSection title="Request headers" value={http.request_headers} />
        {http.response_headers && (
          <ValueSection title="Response headers" value={http.response_headers} />
        )}
      </>
    );
  if (tab === "json")
    return (
      <pre>
        <LongText text={JSON.stringify(step, null, 2)} limit={50_000} />
      </pre>
    );
  return (
    <>
      <StateChange tree={tree} step={step} />
      <Values of={step} />
    </>
  );
}
