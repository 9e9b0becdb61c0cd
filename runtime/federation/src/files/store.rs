//! Where a source's files are, and how their bytes are read.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use caprail_model::{Error, ErrorKind, Result};
use futures::TryStreamExt;
use object_store::aws::AmazonS3Builder;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ClientConfigKey, GetOptions, ObjectMeta, ObjectStore, RetryConfig};
use tokio::runtime::Handle;

use super::s3_keys::KeyEscaper;

/// The variables by which a pod is given a role.
const AMBIENT_CREDENTIALS: [&str; 2] = ["AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE"];

#[derive(Clone, PartialEq)]
pub enum Location {
    Local(PathBuf),
    S3 {
        /// `s3://bucket/prefix`
        url: String,
        endpoint: Option<String>,
        region: Option<String>,
        allow_http: bool,
        /// An access key's id and secret.
        credentials: Option<(String, String)>,
    },
}

pub(super) struct Store {
    pub objects: Arc<dyn ObjectStore>,
    pub root: Root,
    pub bucket: Option<String>,
}

pub(super) enum Root {
    Folder(PathBuf),
    Prefix(Path),
}

impl Store {
    pub fn open(location: Location) -> Result<Self> {
        let (url, endpoint, region, allow_http, credentials) = match location {
            Location::Local(folder) => {
                return Ok(Self {
                    objects: Arc::new(LocalFileSystem::new()),
                    root: Root::Folder(folder),
                    bucket: None,
                });
            }
            Location::S3 {
                url,
                endpoint,
                region,
                allow_http,
                credentials,
            } => (url, endpoint, region, allow_http, credentials),
        };
        let path = url.strip_prefix("s3://").unwrap_or(&url);
        let (bucket, prefix) = path.split_once('/').unwrap_or((path, ""));
        let prefix = Path::parse(prefix).ok().filter(|_| !bucket.is_empty());
        let prefix = prefix.ok_or_else(|| {
            Error::bad_request(format!("'{url}' is not of the form s3://BUCKET/PREFIX/"))
        })?;
        let mut builder = match credentials {
            Some((id, secret)) => AmazonS3Builder::new()
                .with_access_key_id(id)
                .with_secret_access_key(secret),
            // The machine's own role is for Amazon. It is not fetched for some other endpoint.
            None if endpoint.is_some()
                && AMBIENT_CREDENTIALS
                    .iter()
                    .all(|name| std::env::var_os(name).is_none()) =>
            {
                AmazonS3Builder::new().with_skip_signature(true)
            }
            None => AmazonS3Builder::from_env(),
        };
        if let Some(endpoint) = endpoint {
            if endpoint.starts_with("http://") && !allow_http {
                return Err(Error::bad_request(
                    "s3.endpoint is plain HTTP; use https, or set s3.allowHttp: true",
                ));
            }
            builder = builder.with_endpoint(endpoint);
        }
        if let Some(region) = region {
            builder = builder.with_region(region);
        }
        let escaper = KeyEscaper::default();
        let objects = builder
            .with_http_connector(escaper.clone())
            .with_bucket_name(bucket)
            .with_allow_http(allow_http)
            .with_config(
                object_store::aws::AmazonS3ConfigKey::Client(ClientConfigKey::ConnectTimeout),
                "3s",
            )
            .with_retry(RetryConfig {
                max_retries: 2,
                retry_timeout: Duration::from_secs(3),
                ..RetryConfig::default()
            })
            .build()
            .map_err(|cause| Error::bad_request(cause.to_string()))?;
        escaper.sign_with(objects.credentials());
        Ok(Self {
            objects: Arc::new(objects),
            root: Root::Prefix(prefix),
            bucket: Some(bucket.into()),
        })
    }

    /// Whether there is anything in a folder.
    pub async fn has_folder(&self, folder: &Path) -> Result<bool> {
        if self.bucket.is_none() {
            return Ok(std::path::Path::new("/").join(folder.as_ref()).is_dir());
        }
        let first = self.objects.list(Some(folder)).try_next().await;
        Ok(first.map_err(Error::unavailable)?.is_some())
    }

    /// It is the same on every pod that sees these files. A local ETag is not, as it holds the inode.
    pub fn digest(&self, files: &[File]) -> u64 {
        let mut digest = DefaultHasher::new();
        for File { name, meta, .. } in files {
            (name, meta.size).hash(&mut digest);
            match (&self.bucket, &meta.e_tag) {
                (Some(_), Some(tag)) => tag.hash(&mut digest),
                _ => meta.last_modified.hash(&mut digest),
            }
        }
        digest.finish()
    }
}

/// One version of one file.
#[derive(Clone, Debug)]
pub(super) struct File {
    pub objects: Arc<dyn ObjectStore>,
    pub meta: ObjectMeta,
    /// Its path in the source's folder.
    pub name: String,
}

impl File {
    /// Fails if the file is no longer this version, so that no read mixes two.
    pub async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        let options = GetOptions {
            if_match: self.meta.e_tag.clone(),
            range: Some(range.into()),
            ..GetOptions::default()
        };
        let read = async {
            self.objects
                .get_opts(&self.meta.location, options)
                .await?
                .bytes()
                .await
        };
        read.await.map_err(|cause| match cause {
            object_store::Error::Precondition { .. } | object_store::Error::NotFound { .. } => {
                Error::new(
                    ErrorKind::SchemaChanged,
                    "a file changed while it was read; try again shortly",
                )
                .caused_by(cause)
            }
            _ => Error::unavailable(cause),
        })
    }

    /// For a blocking thread. Its errors wrap an [`Error`].
    pub fn reader(&self) -> impl io::Read + use<> {
        Download {
            file: self.clone(),
            runtime: Handle::current(),
            position: 0,
            buffered: Bytes::new(),
        }
    }
}

struct Download {
    file: File,
    runtime: Handle,
    position: u64,
    buffered: Bytes,
}

impl io::Read for Download {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        const BLOCK: u64 = 4 << 20;
        if self.buffered.is_empty() {
            let end = self.file.meta.size.min(self.position + BLOCK);
            self.buffered = self
                .runtime
                .block_on(self.file.read(self.position..end))
                .map_err(io::Error::other)?;
            self.position = end;
        }
        (&mut self.buffered).reader().read(into)
    }
}
