//! HTTP on one connection: reads each request within limits, and has a worker carry it out.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http_body_util::{BodyExt, Full};
use hyper::body::{Body, Bytes, Incoming};
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, HeaderValue, ORIGIN};
use hyper::server::conn::http1;
use hyper::{Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use pinion_admin::protocol::BODY_BYTES_MAX;
use pinion_admin::{Local, Session};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{Semaphore, watch};
use zeroize::Zeroizing;

use super::routes::{Answer, Peer, Request, Router};
use crate::mail::lock;

/// The longest body over TCP, where it is read before its sender is known.
const TCP_BODY_BYTES_MAX: usize = 2 << 20;
/// Bytes of bodies in memory at once, for each of the two kinds of peer. Others wait their turn.
const BODIES_BYTES_MAX: usize = 2 * BODY_BYTES_MAX;
const HEAD_BYTES_MAX: usize = 16 << 10;
/// For the next request's head over TCP, and for any body.
const READ_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Service {
    router: Router,
    room: [Semaphore; 2],
    stopping: watch::Receiver<()>,
}

impl Service {
    pub(super) fn new(local: Local, stopping: watch::Receiver<()>) -> Self {
        let room = [(); 2].map(|()| Semaphore::new(BODIES_BYTES_MAX));
        Self { router: Router::new(local), room, stopping }
    }

    pub(super) async fn stopping(&self) {
        let _ = self.stopping.clone().changed().await;
    }

    pub(super) async fn serve(
        self: Arc<Self>,
        stream: impl AsyncRead + AsyncWrite + Unpin,
        peer: Peer,
    ) {
        let session = Arc::new(Mutex::new(Session::new(peer.to_string())));
        let respond = hyper::service::service_fn(|request| {
            let answer = self.clone().answer(request, peer, session.clone());
            async { Ok::<_, Infallible>(response(answer.await)) }
        });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(peer.address().map(|_| READ_TIMEOUT))
            .max_buf_size(HEAD_BYTES_MAX)
            .half_close(true)
            .serve_connection(TokioIo::new(stream), respond);
        let mut connection = pin!(connection);
        tokio::select! {
            _ = connection.as_mut() => return,
            () = self.stopping() => connection.as_mut().graceful_shutdown(),
        }
        let _ = connection.await;
    }

    async fn answer(
        self: Arc<Self>,
        request: hyper::Request<Incoming>,
        peer: Peer,
        session: Arc<Mutex<Session>>,
    ) -> Answer {
        let (head, body) = request.into_parts();
        // A page on another site must not act with the certificate or logon that a browser holds.
        if head.headers.contains_key(ORIGIN) {
            return Answer::refusal(
                StatusCode::FORBIDDEN,
                "requests from web pages are not served",
            );
        }
        let over_tcp = peer.address().is_some();
        let limit = if over_tcp { TCP_BODY_BYTES_MAX } else { BODY_BYTES_MAX };
        let expected = body.size_hint().exact().unwrap_or(TCP_BODY_BYTES_MAX as u64);
        if expected > limit as u64 {
            return too_long(limit);
        }
        let _room = self.room[usize::from(over_tcp)].acquire_many(expected as u32).await;
        let body = match tokio::time::timeout(READ_TIMEOUT, read_body(body, expected as usize))
            .await
        {
            Ok(Ok(body)) => body,
            Ok(Err(refusal)) => return refusal,
            Err(_) => {
                return Answer::refusal(StatusCode::REQUEST_TIMEOUT, "the body came too slowly");
            }
        };
        let service = self.clone();
        let act = tokio::task::spawn_blocking(move || {
            let authorization = head.headers.get(AUTHORIZATION).map(HeaderValue::as_bytes);
            let request = Request {
                method: &head.method,
                path: head.uri.path(),
                authorization,
                body: &body,
                peer,
            };
            service.router.answer(&mut lock(&session), &request)
        });
        act.await.unwrap_or_else(|_| {
            Answer::refusal(StatusCode::INTERNAL_SERVER_ERROR, "the act failed inside the engine")
        })
    }
}

/// The buffer never grows, which would leave a copy of a secret behind.
async fn read_body(mut body: Incoming, limit: usize) -> Result<Zeroizing<Vec<u8>>, Answer> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(limit));
    while let Some(frame) = body.frame().await {
        let frame =
            frame.map_err(|_| Answer::refusal(StatusCode::BAD_REQUEST, "the body is cut short"))?;
        let data = frame.data_ref().map_or(&[][..], |data| data);
        if bytes.len() + data.len() > limit {
            return Err(too_long(limit));
        }
        bytes.extend_from_slice(data);
    }
    Ok(bytes)
}

fn too_long(limit: usize) -> Answer {
    Answer::refusal(StatusCode::PAYLOAD_TOO_LARGE, &format!("the body is over {limit} bytes"))
}

fn response(answer: Answer) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::new(Bytes::from_owner(Zeroizing::new(answer.body))));
    *response.status_mut() = answer.status;
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert("cache-control", HeaderValue::from_static("no-store"));
    match answer.status {
        StatusCode::UNAUTHORIZED => headers
            .insert("www-authenticate", HeaderValue::from_static("Pinion, Basic realm=\"Pinion\"")),
        StatusCode::TOO_MANY_REQUESTS => {
            headers.insert("retry-after", super::attempts::WINDOW.as_secs().into())
        }
        StatusCode::METHOD_NOT_ALLOWED => headers.insert("allow", HeaderValue::from_static("POST")),
        _ => None,
    };
    response
}
