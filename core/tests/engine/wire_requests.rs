//! Requests of every API come out in one normal form.

use serde_json::{Value, json};
use wakeline_core::wire::Api;

fn messages(api: Api, body: Value) -> Value {
    json!(api.request(&body).messages)
}

fn said(role: &str, text: &str) -> Value {
    json!({"role": role, "parts": [{"type": "text", "content": text}]})
}

/// The conversation that each API's test spells in its own way.
fn assert_conversation(api: Api, body: Value, call_id: Option<&str>, response: Value) {
    let call = json!({"type": "tool_call", "id": call_id, "name": "tide", "arguments": {"at": 6}});
    let id = call_id.unwrap_or("tide");
    let expected = json!([
        said("system", "Be brief."),
        said("user", "Tide?"),
        {"role": "assistant", "parts": [{"type": "text", "content": "Looking."}, call]},
        {"role": "tool", "parts": [{"type": "tool_call_response", "id": id, "response": response}]},
        said("user", "Thanks."),
    ]);
    let request = api.request(&body);
    assert_eq!(json!(request.messages), expected, "{api:?}");
    let tool = &request.tools[0];
    assert_eq!((request.tools.len(), &*tool.kind, &*tool.name), (1, "function", "tide"));
    assert_eq!(tool.parameters.as_ref().unwrap()["type"], "object");
}

fn schema() -> Value {
    json!({"type": "object"})
}

#[test]
fn chat_messages_read_the_same_from_each_api_that_takes_them() {
    let call = json!({"id": "c1", "function": {"name": "tide", "arguments": "{\"at\": 6}"}});
    let body = json!({
        "messages": [
            {"role": "system", "content": "Be brief."},
            {"role": "user", "content": "Tide?"},
            {"role": "assistant", "content": "Looking.", "tool_calls": [call]},
            {"role": "tool", "tool_call_id": "c1", "content": "high"},
            {"role": "user", "content": "Thanks."},
        ],
        "tools": [{"type": "function", "function": {"name": "tide", "parameters": schema()}}],
    });
    for api in [Api::OpenaiChat, Api::CohereV2, Api::OllamaChat, Api::Manual] {
        assert_conversation(api, body.clone(), Some("c1"), json!("high"));
    }
}

#[test]
fn responses_items_of_one_turn_make_one_message() {
    let body = json!({
        "instructions": "Be brief.",
        "previous_response_id": "resp_1",
        "input": [
            {"role": "user", "content": [{"type": "input_text", "text": "Tide?"}]},
            {"role": "assistant", "content": [{"type": "output_text", "text": "Looking."}]},
            {"type": "function_call", "call_id": "c1", "name": "tide", "arguments": "{\"at\":6}"},
            {"type": "function_call_output", "call_id": "c1", "output": "high"},
            {"type": "message", "role": "user", "content": "Thanks."},
        ],
        "tools": [{"type": "function", "name": "tide", "parameters": schema()}],
    });
    assert_eq!(Api::OpenaiResponses.request(&body).previous_response_id.unwrap(), "resp_1");
    assert_conversation(Api::OpenaiResponses, body, Some("c1"), json!("high"));
}

#[test]
fn anthropic_tool_results_leave_the_user_message() {
    let high = json!([{"type": "text", "text": "high"}]);
    let body = json!({
        "system": [{"type": "text", "text": "Be brief."}],
        "messages": [
            {"role": "user", "content": "Tide?"},
            {"role": "assistant", "content": [
                {"type": "text", "text": "Looking."},
                {"type": "tool_use", "id": "c1", "name": "tide", "input": {"at": 6}},
            ]},
            {"role": "user", "content": [
                {"type": "tool_result", "tool_use_id": "c1", "content": high},
                {"type": "text", "text": "Thanks."},
            ]},
        ],
        "tools": [{"name": "tide", "input_schema": schema()}],
    });
    for api in [Api::AnthropicMessages, Api::Manual] {
        assert_conversation(api, body.clone(), Some("c1"), json!("high"));
    }
}

#[test]
fn gemini_results_are_identified_by_their_function_in_either_case() {
    let body = json!({
        "system_instruction": {"parts": {"text": "Be brief."}},
        "contents": [
            {"parts": [{"text": "Tide?"}]},
            {"role": "model", "parts": [
                {"text": "Looking."},
                {"functionCall": {"name": "tide", "args": {"at": 6}}},
            ]},
            {"role": "user", "parts": [
                {"function_response": {"name": "tide", "response": {"is": "high"}}},
                {"text": "Thanks."},
            ]},
        ],
        "tools": [{"functionDeclarations": [{"name": "tide", "parametersJsonSchema": schema()}]}],
    });
    assert_conversation(Api::Gemini, body, None, json!({"is": "high"}));
}

#[test]
fn bedrock_blocks_are_read_by_their_key() {
    let body = json!({
        "system": [{"text": "Be brief."}],
        "messages": [
            {"role": "user", "content": [{"text": "Tide?"}]},
            {"role": "assistant", "content": [
                {"text": "Looking."},
                {"toolUse": {"toolUseId": "c1", "name": "tide", "input": {"at": 6}}},
            ]},
            {"role": "user", "content": [
                {"toolResult": {"toolUseId": "c1", "content": [{"json": {"is": "high"}}]}},
                {"text": "Thanks."},
            ]},
        ],
        "toolConfig": {"tools": [
            {"toolSpec": {"name": "tide", "inputSchema": {"json": schema()}}},
            {"cachePoint": {"type": "default"}},
        ]},
    });
    assert_conversation(Api::BedrockConverse, body, Some("c1"), json!({"is": "high"}));
}

#[test]
fn cohere_v1_history_precedes_its_message() {
    let call = json!({"name": "tide", "parameters": {"at": 6}});
    let body = json!({
        "preamble": "Be brief.",
        "chat_history": [
            {"role": "USER", "message": "Tide?"},
            {"role": "CHATBOT", "message": "Looking.", "tool_calls": [call]},
            {"role": "TOOL", "tool_results": [{"call": call, "outputs": [{"is": "high"}]}]},
        ],
        "message": "Thanks.",
        "tools": [{"name": "tide", "parameter_definitions": {"at": {"type": "int"}}}],
    });
    assert_conversation(Api::CohereV1, body, None, json!([{"is": "high"}]));
}

#[test]
fn a_lone_prompt_is_a_user_message() {
    for (api, body) in [
        (Api::OpenaiResponses, json!({"input": "hi"})),
        (Api::OpenaiCompletions, json!({"prompt": "hi"})),
        (Api::OpenaiEmbeddings, json!({"input": ["hi"]})),
        (Api::OllamaGenerate, json!({"prompt": "hi"})),
        (Api::OllamaEmbeddings, json!({"input": "hi"})),
        (Api::CohereEmbeddings, json!({"texts": ["hi"]})),
        (Api::GeminiEmbeddings, json!({"requests": [{"content": {"parts": [{"text": "hi"}]}}]})),
        (Api::GeminiEmbeddings, json!({"instances": [{"content": "hi"}]})),
        (Api::Manual, json!("hi")),
        (Api::Manual, json!({"prompt": "hi", "temperature": 0})),
        (Api::Manual, json!({"question": "hi"})),
        (Api::Manual, json!(["hi", {"temperature": 0}])),
        (Api::Manual, json!([said("user", "hi")])),
        (Api::Manual, json!({"history": [{"role": "user", "content": "hi"}]})),
        (Api::Manual, json!([{"messages": [{"role": "user", "content": "hi"}]}, 3])),
    ] {
        assert_eq!(messages(api, body.clone()), json!([said("user", "hi")]), "{api:?} {body}");
    }
}

#[test]
fn an_inline_image_is_the_same_blob_everywhere() {
    let user = |block: Value| json!([{"role": "user", "content": [block]}]);
    let url = "data:image/png;base64,AAAA";
    let source = json!({"type": "base64", "media_type": "image/png", "data": "AAAA"});
    let bedrock = json!({"image": {"format": "png", "source": {"bytes": "AAAA"}}});
    let gemini = json!({"inlineData": {"mimeType": "image/png", "data": "AAAA"}});
    let chat = json!({"messages": user(json!({"type": "image_url", "image_url": {"url": url}}))});
    let blob =
        json!({"type": "blob", "modality": "image", "mime_type": "image/png", "content": "AAAA"});
    for (api, body) in [
        (Api::OpenaiChat, chat.clone()),
        (Api::Manual, chat),
        (Api::Manual, json!([{"role": "user", "parts": [blob]}])),
        (
            Api::OpenaiResponses,
            json!({"input": user(json!({"type": "input_image", "image_url": url}))}),
        ),
        (
            Api::AnthropicMessages,
            json!({"messages": user(json!({"type": "image", "source": source}))}),
        ),
        (Api::BedrockConverse, json!({"messages": user(bedrock)})),
        (Api::Gemini, json!({"contents": [{"parts": [gemini]}]})),
    ] {
        assert_eq!(messages(api, body)[0]["parts"], json!([blob]), "{api:?}");
    }
}

#[test]
fn unknown_parts_are_kept_and_given_a_type() {
    let block = json!({"type": "hologram", "depth": 3});
    let body = json!({"messages": [{"role": "user", "content": [block]}]});
    assert_eq!(messages(Api::AnthropicMessages, body)[0]["parts"], json!([block]));
    let body = json!({"contents": [{"parts": [{"executableCode": {"code": "1"}}]}]});
    let kept = json!([{"executableCode": {"code": "1"}, "type": "executableCode"}]);
    assert_eq!(messages(Api::Gemini, body)[0]["parts"], kept);
}

#[test]
fn a_providers_own_tool_keeps_its_kind() {
    for (api, tool, kind) in [
        (Api::OpenaiResponses, json!({"type": "web_search"}), "web_search"),
        (Api::AnthropicMessages, json!({"type": "bash_1", "name": "bash"}), "bash_1"),
        (Api::Gemini, json!({"googleSearch": {}}), "googleSearch"),
    ] {
        assert_eq!(api.request(&json!({"tools": [tool]})).tools[0].kind, kind);
    }
}
