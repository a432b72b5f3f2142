/** The filters of the list of runs, which are parameters of the address. */

import { STATUSES } from "../data/model";
import type { Query } from "../data/server";
import { amend } from "../shell/route";
import { Field } from "../widgets/field";

const LABELS = {
  name: "Name",
  tag: "Tag",
  model: "Model",
  session: "Session",
  user: "User",
  request_id: "Request id",
  since: "Since (1h, date)",
  until: "Until",
};

export function filtersOf(query: Query): Query {
  const given = ["status", ...Object.keys(LABELS)].filter((name) => query[name]);
  return Object.fromEntries(given.map((name) => [name, query[name]]));
}

export function Filters({ query }: { query: Query }) {
  return (
    <div class="filters" role="search">
      <Field name="q" label="Search prompts, replies and values" query={query} shortcut="/" />
      <select
        aria-label="Status"
        value={query.status ?? ""}
        onChange={(event) => amend({ status: event.currentTarget.value })}
      >
        <option value="">Any status</option>
        {STATUSES.map((status) => (
          <option value={status}>{status}</option>
        ))}
      </select>
      {Object.entries(LABELS).map(([name, label]) => (
        <Field key={name} name={name} label={label} query={query} />
      ))}
    </div>
  );
}
