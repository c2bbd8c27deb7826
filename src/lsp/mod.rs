//! The language server: editor requests into calls.

mod checker;
mod cursor;
mod documents;
mod format;
mod names;
mod places;
mod requests;

use std::panic::{AssertUnwindSafe, catch_unwind};

use lsp_server::{Connection, ErrorCode, Message, Notification, Request, Response};
use serde_json::{Value, json};

use self::checker::Checker;
use self::documents::Documents;
pub use self::format::formatted;

/// Serves until the editor says to exit, or goes away. Specs are checked on threads with a stack of this size.
pub fn serve(stack: usize) -> Result<(), String> {
    let (connection, threads) = Connection::stdio();
    let (id, _) = connection.initialize_start().map_err(|error| error.to_string())?;
    connection.initialize_finish(id, introduction()).map_err(|error| error.to_string())?;
    let sender = connection.sender.clone();
    let checker = Checker::start(stack, move |notice| _ = sender.send(notice.into()))?;
    let mut documents = Documents::default();
    for message in &connection.receiver {
        match message {
            Message::Request(request) => {
                if connection.handle_shutdown(&request).map_err(|error| error.to_string())? {
                    // A check that is under way is not waited for.
                    return Ok(());
                }
                _ = connection.sender.send(answer(request, &documents, &checker).into());
            }
            Message::Notification(notice) if notice.method == "exit" => {
                return Err("the editor said to exit before it asked to shut down".to_owned());
            }
            Message::Notification(notice) => take_note(&notice, &mut documents, &checker),
            Message::Response(_) => {}
        }
    }
    drop((connection, checker));
    threads.join().map_err(|error| error.to_string())
}

fn introduction() -> Value {
    const WHOLE_TEXT: u8 = 1;
    json!({
        "serverInfo": { "name": "sqm", "version": env!("CARGO_PKG_VERSION") },
        "capabilities": {
            "textDocumentSync": { "openClose": true, "change": WHOLE_TEXT, "save": true },
            "codeActionProvider": { "codeActionKinds": ["quickfix"] },
            "completionProvider": { "triggerCharacters": ["@", "."] },
            "definitionProvider": true,
            "documentFormattingProvider": true,
            "hoverProvider": true,
        },
    })
}

fn take_note(notice: &Notification, documents: &mut Documents, checker: &Checker) {
    let about = &notice.params["textDocument"];
    let newest = notice.params["contentChanges"].as_array().and_then(|changes| changes.last());
    let text = newest.unwrap_or(about)["text"].as_str();
    match (notice.method.as_str(), about["uri"].as_str(), text) {
        ("textDocument/didOpen" | "textDocument/didChange", Some(uri), Some(text)) => {
            documents.set(uri, text, about["version"].as_i64());
            checker.check(documents, Some(uri));
        }
        ("textDocument/didClose", Some(uri), _) => {
            documents.close(uri);
            checker.check(documents, Some(uri));
        }
        ("textDocument/didSave" | "workspace/didChangeWatchedFiles", uri, _) => checker.check(documents, uri),
        _ => {}
    }
}

fn answer(request: Request, documents: &Documents, checker: &Checker) -> Response {
    let Request { id, method, params } = request;
    let refuse = |code: ErrorCode, message: &str| Response::new_err(id.clone(), code as i32, message.to_owned());
    let handler: fn(&requests::Asked) -> Option<Value> = match method.as_str() {
        "textDocument/codeAction" => requests::quick_fixes,
        "textDocument/completion" => requests::completion,
        "textDocument/definition" => requests::definition,
        "textDocument/formatting" => requests::formatting,
        "textDocument/hover" => requests::hover,
        _ => return refuse(ErrorCode::MethodNotFound, &format!("sqm does not answer `{method}`")),
    };
    let Some(document) = params["textDocument"]["uri"].as_str().and_then(|uri| documents.get(uri)) else {
        return refuse(ErrorCode::InvalidParams, "that document is not open");
    };
    let asked = requests::Asked { params: &params, document, documents, checker };
    match catch_unwind(AssertUnwindSafe(|| handler(&asked))) {
        Ok(result) => Response::new_ok(id.clone(), result),
        Err(_) => refuse(ErrorCode::InternalError, "a fault in sqm"),
    }
}
