/** Starts the viewer: on the run that the page holds, or else on the server that sent the page. */

import { render } from "preact";

import { Report } from "./data/report";
import { SourceContext } from "./data/source";
import { RunPage } from "./run/page";
import { Frame, LOGO } from "./shell/frame";
import { useRoute } from "./shell/route";
import { Served } from "./shell/served";

function Reported({ report }: { report: Report }) {
  return (
    <SourceContext.Provider value={report}>
      <Frame>
        <RunPage id="latest" query={useRoute().query} />
      </Frame>
    </SourceContext.Provider>
  );
}

const icon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><path d="${LOGO}" fill="none" stroke="#2f7de1" stroke-width="2"/></svg>`;
const link = { rel: "icon", href: `data:image/svg+xml,${encodeURIComponent(icon)}` };
document.head.append(Object.assign(document.createElement("link"), link));

const data = document.getElementById("data")?.textContent;
const app = data ? <Reported report={new Report(data)} /> : <Served />;
render(app, document.getElementById("app") ?? document.body);
