// Starts recording in a Node process under `wakeline run`.

const { dirname, resolve } = require("node:path");
const { isInternalThread, isMainThread, parentPort } = require("node:worker_threads");

// Node runs this in the thread of its module loaders too, which the program's start waits for.
if (isInternalThread ?? (!isMainThread && parentPort === null)) return;

/** The program's own copy comes first, so that one engine serves its calls and these hooks. */
function locate() {
  const paths = [dirname(resolve(process.argv[1] ?? "-")), process.cwd()];
  try {
    return require.resolve("wakeline", { paths });
  } catch {
    return process.env.WAKELINE_NODE_HOME;
  }
}

try {
  const home = locate();
  if (!home) throw new Error("install it with `npm install wakeline`");
  require(home).instrument();
} catch (error) {
  // Once for this process and all below it, such as those of npm and npx.
  if (!process.env.WAKELINE_NODE_WARNED) {
    process.env.WAKELINE_NODE_WARNED = "1";
    process.stderr.write(`wakeline: cannot record Node: ${error.message}\n`);
  }
}
