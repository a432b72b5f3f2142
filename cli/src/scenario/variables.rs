//! `${NAME}` in a scenario's addresses, keys, headers and variables, which keeps secrets out of it.

use wakeline_core::judge::Model;

/// The error completes a sentence about what needed it.
pub fn expand(text: &str) -> Result<String, String> {
    substitute(text).map_err(|name| format!("needs the variable {name}, which is not set"))
}

/// A variable that is not set fails only a call that is really sent, so a replay needs no secret.
pub fn expand_model(model: &Model) -> Model {
    let mut model = model.clone();
    for text in model.url.iter_mut().chain(&mut model.key).chain(model.headers.values_mut()) {
        *text = substitute(text).unwrap_or_else(|name| {
            model.unset.get_or_insert(name);
            "http://unset.invalid".into()
        });
    }
    model
}

/// The error is the name that is not set.
fn substitute(text: &str) -> Result<String, String> {
    let (mut expanded, mut rest) = (String::new(), text);
    while let Some((before, after)) = rest.split_once("${")
        && let Some((name, after)) = after.split_once('}')
    {
        expanded += before;
        expanded += &std::env::var(name).map_err(|_| name)?;
        rest = after;
    }
    Ok(expanded + rest)
}
