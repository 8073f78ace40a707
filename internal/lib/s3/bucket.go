package s3

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/logging"
	"github.com/aws/smithy-go/middleware"
)

// The settings of a [Config] that states none.
const (
	defaultRegion  = "us-east-1"
	defaultTimeout = 15 * time.Second
)

// maxIdle is how many connections stay open between requests.
const maxIdle = 64

// Config says where a store is, and how to get at it.
type Config struct {
	Endpoint string // a URL
	Bucket   string
	Prefix   string // with no slash at either end; may be empty
	Region   string
	Keys     Keys
	Timeout  time.Duration
	// HostStyle puts the bucket's name in the host's, and not in the path.
	HostStyle bool
}

// Bucket is the objects below a prefix.
type Bucket struct {
	client    *sdk.Client
	transport *http.Transport
	bucket    *string
	prefix    string
	timeout   time.Duration
	encrypted bool // the endpoint is HTTPS

	open    context.Context
	close   context.CancelFunc
	reached atomic.Bool // some request has had an answer
	outage  atomic.Pointer[outage]
	silence atomic.Int64 // the longest before a recent answer, in nanoseconds

	versioned     atomic.Bool // some reply has had a version ID
	deletesSingly atomic.Bool // the server lacks DeleteObjects
}

// New returns a store. It makes no request.
func New(c Config) *Bucket {
	b := &Bucket{bucket: &c.Bucket, prefix: c.Prefix, timeout: cmp.Or(c.Timeout, defaultTimeout)}
	if b.prefix != "" {
		b.prefix += "/"
	}
	b.open, b.close = context.WithCancel(context.Background())
	b.encrypted = strings.HasPrefix(c.Endpoint, "https:")
	b.transport = &http.Transport{
		Proxy: http.ProxyFromEnvironment, DisableCompression: true, Protocols: new(http.Protocols),
		MaxIdleConnsPerHost: maxIdle, IdleConnTimeout: time.Minute, TLSHandshakeTimeout: b.timeout,
	}
	// Giving up on a request closes an HTTP/1 connection. HTTP/2 would send each retry down the same dead one.
	b.transport.Protocols.SetHTTP1(true)
	b.client = sdk.New(sdk.Options{
		BaseEndpoint: &c.Endpoint, UsePathStyle: !c.HostStyle, Region: cmp.Or(c.Region, defaultRegion),
		Credentials: aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) {
			return aws.Credentials{AccessKeyID: c.Keys.ID, SecretAccessKey: c.Keys.Secret, SessionToken: c.Keys.Token}, nil
		}),
		HTTPClient: roundTripper{b.transport}, Retryer: aws.NopRetryer{}, Logger: logging.Nop{},
		// The layout has checksums of its own, and many servers lack the SDK's.
		RequestChecksumCalculation:  aws.RequestChecksumCalculationWhenRequired,
		ResponseChecksumValidation:  aws.ResponseChecksumValidationWhenRequired,
		DisableS3ExpressSessionAuth: aws.Bool(true), ContinueHeaderThresholdBytes: -1,
		APIOptions: []func(*middleware.Stack) error{leaveEncodingUnsigned},
	})
	return b
}

// leaveEncodingUnsigned keeps Accept-Encoding out of the signature, as some front ends rewrite
// that header. The roundTripper adds it afterwards.
func leaveEncodingUnsigned(stack *middleware.Stack) error {
	_, _ = stack.Finalize.Remove("DisableAcceptEncodingGzip") // a request without it needs no change
	return nil
}

// roundTripper is an HTTP client that follows no redirects.
type roundTripper struct{ transport *http.Transport }

func (r roundTripper) Do(request *http.Request) (*http.Response, error) {
	request.Header.Set("Accept-Encoding", "identity")
	return r.transport.RoundTrip(request)
}

// Put implements the object layout's Store.
func (b *Bucket) Put(name string, data []byte) error {
	// Over HTTPS the signature does not cover the body, so the server needs a checksum to refuse a damaged one.
	var checksum *string
	if b.encrypted {
		sum := md5.Sum(data)
		checksum = aws.String(base64.StdEncoding.EncodeToString(sum[:]))
	}
	return b.call(name, func(ctx context.Context, progress func()) error {
		body := bytes.NewReader(data)
		reply, err := b.client.PutObject(ctx, &sdk.PutObjectInput{
			Bucket: b.bucket, Key: aws.String(b.prefix + name), ContentLength: aws.Int64(body.Size()), ContentMD5: checksum,
			Body: struct {
				io.Reader
				io.Seeker
			}{watched{body, progress}, body},
		})
		if err == nil {
			b.noteVersion(reply.VersionId)
		}
		return err
	})
}

// noteVersion takes the version ID of a reply. A bucket whose versioning is suspended gives "null".
func (b *Bucket) noteVersion(id *string) {
	if text := aws.ToString(id); text != "" && text != "null" {
		b.versioned.Store(true)
	}
}

// KeepsVersions implements the object layout's Versioner.
func (b *Bucket) KeepsVersions() bool { return b.versioned.Load() }

// Get implements the object layout's Store.
func (b *Bucket) Get(name string, offset int64, into []byte) (n int, err error) {
	err = b.call(name, func(ctx context.Context, progress func()) error {
		// After a cut, it goes on where it was.
		from := offset + int64(n)
		reply, err := b.client.GetObject(ctx, &sdk.GetObjectInput{
			Bucket: b.bucket, Key: aws.String(b.prefix + name),
			Range: aws.String(fmt.Sprintf("bytes=%d-%d", from, offset+int64(len(into))-1)),
		})
		if status(err) == http.StatusRequestedRangeNotSatisfiable {
			return nil
		} else if err != nil {
			return err
		}
		defer func() { _ = reply.Body.Close() }()
		b.noteVersion(reply.VersionId)
		if from > 0 && !strings.HasPrefix(aws.ToString(reply.ContentRange), fmt.Sprintf("bytes %d-", from)) {
			return errors.New("the server does not honour ranges")
		}
		for body := (watched{reply.Body, progress}); n < len(into) && err == nil; {
			var got int
			got, err = body.Read(into[n:])
			n += got
		}
		if n == len(into) || errors.Is(err, io.EOF) {
			return nil
		}
		return err
	})
	return n, err
}

// List implements the object layout's Store.
func (b *Bucket) List(prefix, after string) (names []string, more bool, err error) {
	input := &sdk.ListObjectsV2Input{Bucket: b.bucket, Prefix: aws.String(b.prefix + prefix)}
	if after != "" {
		input.StartAfter = aws.String(b.prefix + after)
	}
	err = b.call("", func(ctx context.Context, _ func()) error {
		for {
			page, err := b.client.ListObjectsV2(ctx, input)
			if err != nil {
				return err
			}
			for _, object := range page.Contents {
				if name, ok := strings.CutPrefix(aws.ToString(object.Key), b.prefix); ok && name != "" {
					names = append(names, name)
				}
			}
			// A page may be empty although more follow.
			more = aws.ToBool(page.IsTruncated)
			if !more || len(names) > 0 {
				return nil
			}
			input.ContinuationToken = page.NextContinuationToken
		}
	})
	return names, more, err
}

// Timeout implements the object layout's Store.
func (b *Bucket) Timeout() time.Duration { return b.timeout }

// Close implements the object layout's Store.
func (b *Bucket) Close() error {
	b.close()
	b.transport.CloseIdleConnections()
	return nil
}

// watched tells of each read that gets somewhere.
type watched struct {
	reader   io.Reader
	progress func()
}

func (w watched) Read(p []byte) (int, error) {
	n, err := w.reader.Read(p)
	if n > 0 {
		w.progress()
	}
	return n, err
}
