//! The OpenAPI document: its paths come from the table of routes, and its schemas are here.

use serde_json::{Value, json};
use wakeline_core::VERSION;
use wakeline_core::model::{Kind, Source, Status};

use super::App;
use super::access::is_guarded;
use super::routes::{self, Gives, Route};

/// Each object's members, as `name:type`. A name with `?` may be absent, and a type with `?` null.
const OBJECTS: &[(&str, &str)] = &[
    ("Health", "status:string version:string"),
    ("Failure", "error:Refusal"),
    ("Refusal", "code:string message:string parameter?:string"),
    ("Runs", "runs:[Run] next:string? warnings:[string]"),
    (
        "Run",
        "id:string name:string status:Status started_at:string duration_ms:number? \
         session:string? user:string? request_id:string? tags:[string] metadata:object \
         complete:boolean parent:string? input:any output:any error:Error? usage:Usage \
         cost_usd:number? masked?:[string] step_count:integer source?:string",
    ),
    ("Error", "type:string message:string stack:string?"),
    (
        "Usage",
        "input_tokens:integer? output_tokens:integer? cache_read_tokens:integer? \
         cache_write_tokens:integer? reasoning_tokens:integer?",
    ),
    ("Outlines", "steps:[Outline]"),
    (
        "Outline",
        "index:integer parent:integer? kind:Kind name:string status:Status source:Source \
         start_ms:number duration_ms:number? preview:string tokens?:Tokens cost_usd?:number \
         graph?:any",
    ),
    ("Tokens", "input:integer? output:integer?"),
    (
        "Step",
        "index:integer parent:integer? kind:Kind name:string status:Status source:Source \
         started_at:string duration_ms:number? tags:[string] metadata:object input:any output:any \
         error:Error? masked?:[string] llm?:Llm http?:Http",
    ),
    (
        "Llm",
        "provider:string model:string? stream:boolean first_token_ms:number? messages:[Message] \
         tools:[Tool] text:string reasoning:string? finish_reason:string? tool_calls:[ToolCall] \
         usage:Usage cost_usd:number?",
    ),
    ("Message", "role:string parts:[object] name?:string"),
    ("Tool", "type:string name:string description?:string parameters?:any"),
    ("ToolCall", "id:string? name:string arguments:any"),
    (
        "Http",
        "method:string url:string status:integer? request_headers:object response_headers:object?",
    ),
    (
        "Diagnosis",
        "run:string health:string ending:string findings:[Finding] omitted:integer \
         unchecked:[Unchecked]",
    ),
    (
        "Finding",
        "id:integer pattern:string step:integer? summary:string evidence:[Evidence] \
         confidence:number risk:string transient:boolean basis:string fix:Fix root:boolean \
         caused_by:[integer] explains:[integer]",
    ),
    ("Evidence", "step:integer? quote:string"),
    ("Fix", "advice:string rule:object?"),
    ("Unchecked", "patterns:[string] why:string"),
    ("Diagnoses", "periods:[HealthPeriod] patterns:[PatternCount] limited:boolean"),
    ("HealthPeriod", "key:string healthy:integer degraded:integer failed:integer unknown:integer"),
    ("PatternCount", "pattern:string runs:integer latest:string"),
    (
        "Diff",
        "a:string b:string same:boolean first_divergence:Divergence? divergences:[Divergence] \
         divergence_count:integer totals:Totals notes:[string] steps:[DiffRow]",
    ),
    (
        "Divergence",
        "kind:string step:integer? a:Side? b:Side? summary:string path:string? changes:[Change]",
    ),
    ("Side", "step:integer kind:Kind name:string"),
    ("Change", "path:string a:any b:any words:[Words]"),
    ("Words", "edit:string text:string"),
    ("Totals", "steps:Delta tokens:Delta cost_usd:Delta duration_ms:Delta"),
    ("Delta", "a:number? b:number? change:number?"),
    ("DiffRow", "a:integer? b:integer? depth:integer differs:[string]"),
    ("Hits", "hits:[Hit]"),
    ("Hit", "run:string run_name:string step:integer? kind:Kind name:string excerpt:string"),
    ("History", "results:[Results]"),
    (
        "Results",
        "version:integer id:string? command:string name:string subject:string? \
         started_at:string \
         duration_ms:number passed:boolean summary:string metrics:[Metric] notes:[string] \
         cases:[Case]",
    ),
    (
        "Case",
        "group:string name:string variant:string? verdict:string run:string? duration_ms:number \
         problems:[Problem] metrics:[Metric] turns:[Turn] reproduce:string?",
    ),
    ("Problem", "rule:string message:string turn:integer? file:string? line:integer?"),
    ("Metric", "name:string value:number? threshold:number? label:string? reason:string?"),
    (
        "Turn",
        "number:integer user:string? reply:string? calls:[Call] more_calls:integer metrics:[Metric]",
    ),
    ("Call", "step:integer kind:Kind name:string status:Status source:Source real:boolean"),
    ("Project", "root:string files:[Entry]"),
    ("Entry", "path:string kind:string names:[string] mistake:string? line:integer?"),
    ("File", "path:string kind:string text:string revision:string"),
    ("Jobs", "jobs:[Job]"),
    ("Job", "id:integer path:string status:string lines:[string] results:string?"),
    ("Stats", "runs:integer errors:integer incomplete:integer total:Group groups:[Group]"),
    (
        "Group",
        "key:string count:integer errors:integer p50_ms:number? p90_ms:number? p99_ms:number? \
         input_tokens:integer? output_tokens:integer? cost_usd:number? priced_usd:number? \
         unpriced_calls:integer",
    ),
];

pub fn document(prefix: &str, app: &App) -> Value {
    let mut paths = json!({});
    for (method, route) in routes::all(app.workbench.is_some()) {
        let mut operation = operation(route, app.access.has_key());
        if method != "GET" && route.path.starts_with("/v1/project/") {
            let content = json!({ "text/plain": { "schema": schema("string") } });
            operation["requestBody"] = json!({ "required": true, "content": content });
        }
        paths[route.path][method.to_lowercase()] = operation;
    }
    let mut schemas = json!({
        "Document": { "type": "object" },
        "Kind": { "type": "string", "enum": Kind::ALL },
        "Source": { "type": "string", "enum": Source::ALL },
        "Status": { "type": "string", "enum": Status::ALL },
    });
    OBJECTS.iter().for_each(|(name, members)| schemas[name] = object(members));
    json!({
        "openapi": "3.1.0",
        "info": { "title": "wakeline", "version": VERSION },
        "servers": [{ "url": if prefix.is_empty() { "/" } else { prefix } }],
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": { "key": { "type": "http", "scheme": "bearer" } },
        },
    })
}

fn operation(route: &Route, has_key: bool) -> Value {
    let parameters = route.parameters.concat().into_iter().map(|parameter| {
        let is_in_path = route.path.contains(&format!("{{{}}}", parameter.name));
        json!({
            "name": parameter.name,
            "in": if is_in_path { "path" } else { "query" },
            "description": parameter.about,
            "required": parameter.is_required,
            "schema": parameter.shape.schema(),
        })
    });
    let json = |name| json!({ "application/json": { "schema": schema(name) } });
    let content = match route.gives {
        Gives::Json(name) => json(name),
        Gives::Text(types) => types.iter().map(|&name| (name, json!({}))).collect(),
    };
    json!({
        "operationId": route.name,
        "summary": route.about,
        "parameters": parameters.collect::<Vec<_>>(),
        "security": if has_key && is_guarded(route.path) { json!([{ "key": [] }]) } else { json!([]) },
        "responses": {
            "200": { "description": route.about, "content": content },
            "default": { "description": "Why it failed", "content": json("Failure") },
        },
    })
}

fn object(members: &str) -> Value {
    let members = members.split_whitespace().filter_map(|member| member.split_once(':'));
    let required = members.clone().map(|(name, _)| name).filter(|name| !name.ends_with('?'));
    let properties = members.map(|(name, kind)| (name.trim_end_matches('?'), schema(kind)));
    json!({
        "type": "object",
        "properties": properties.collect::<Value>(),
        "required": required.collect::<Value>(),
    })
}

fn schema(kind: &str) -> Value {
    if let Some(kind) = kind.strip_suffix('?') {
        json!({ "anyOf": [schema(kind), { "type": "null" }] })
    } else if kind.starts_with('[') {
        json!({ "type": "array", "items": schema(kind.trim_matches(['[', ']'])) })
    } else if kind.starts_with(char::is_uppercase) {
        json!({ "$ref": format!("#/components/schemas/{kind}") })
    } else if kind == "any" {
        json!({})
    } else {
        json!({ "type": kind })
    }
}
