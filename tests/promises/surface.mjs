// Prints each export of the package, with its members and the options of its functions.

import { readFileSync } from "node:fs";
import { join } from "node:path";

import ts from "typescript";

const ROOT = join(import.meta.dirname, "../..");
const { exports } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
const entries = Object.entries(exports)
  .map(([name, file]) => [join("wakeline", name), join(ROOT, file.import ?? file)])
  .filter(([, file]) => file.endsWith(".mjs"))
  .map(([name, file]) => [name, file.replace(/mjs$/, "d.mts")]);
const options = { module: ts.ModuleKind.NodeNext, strict: true, types: [] };
const program = ts.createProgram(
  entries.map(([, file]) => file),
  options,
);
const checker = program.getTypeChecker();

function isPublic({ name, declarations: [first] = [] }) {
  const isOwn = first?.getSourceFile().fileName.startsWith(join(ROOT, "bindings-node"));
  return (
    isOwn &&
    /^[a-z]/i.test(name) &&
    !(ts.getCombinedModifierFlags(first) & ts.ModifierFlags.Private)
  );
}

function membersOf(type) {
  const types = type.isUnion() ? type.types : [type];
  return types.flatMap((one) => checker.getPropertiesOfType(one)).filter(isPublic);
}

function* parameters(name, type) {
  for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()])
    for (const [position, parameter] of signature.parameters.entries()) {
      yield `${name}(${position})`;
      const given = checker.getNonNullableType(checker.getTypeOfSymbol(parameter));
      // One with a name of its own is listed under that.
      if (given.symbol?.name === "__type" && !given.aliasSymbol)
        for (const option of membersOf(given)) yield `${name}(${position}).${option.name}`;
    }
}

function* described(name, symbol) {
  yield name;
  const value = checker.getTypeOfSymbol(symbol);
  yield* parameters(name, value);
  for (const member of [value, checker.getDeclaredTypeOfSymbol(symbol)].flatMap(membersOf)) {
    yield `${name}.${member.name}`;
    yield* parameters(`${name}.${member.name}`, checker.getTypeOfSymbol(member));
  }
}

for (const [entry, file] of entries)
  for (const symbol of checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(file)),
  )) {
    const target = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    console.log([...described(`${entry} ${symbol.name}`, target)].join("\n"));
  }
