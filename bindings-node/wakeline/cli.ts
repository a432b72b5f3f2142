#!/usr/bin/env node
/** The `wakeline` command. */

import { native } from "./native.js";

process.exitCode = native.main(process.argv.slice(2), __dirname);
