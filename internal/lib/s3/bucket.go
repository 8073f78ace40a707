package s3

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go/logging"
	smithyhttp "github.com/aws/smithy-go/transport/http"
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
}

// Bucket is the objects below a prefix.
type Bucket struct {
	client    *sdk.Client
	transport *http.Transport
	bucket    *string
	prefix    string
	timeout   time.Duration

	open    context.Context
	close   context.CancelFunc
	reached atomic.Bool // some request has had an answer
	outage  atomic.Pointer[outage]
}

// New returns a store. It makes no request.
func New(c Config) *Bucket {
	b := &Bucket{bucket: &c.Bucket, prefix: c.Prefix, timeout: cmp.Or(c.Timeout, defaultTimeout)}
	if b.prefix != "" {
		b.prefix += "/"
	}
	b.open, b.close = context.WithCancel(context.Background())
	b.transport = &http.Transport{
		Proxy: http.ProxyFromEnvironment, DisableCompression: true,
		MaxIdleConnsPerHost: maxIdle, IdleConnTimeout: time.Minute, TLSHandshakeTimeout: b.timeout,
	}
	b.client = sdk.New(sdk.Options{
		BaseEndpoint: &c.Endpoint, UsePathStyle: true, Region: cmp.Or(c.Region, defaultRegion),
		Credentials: aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) {
			return aws.Credentials{AccessKeyID: c.Keys.ID, SecretAccessKey: c.Keys.Secret, SessionToken: c.Keys.Token}, nil
		}),
		HTTPClient: roundTripper{b.transport}, Retryer: aws.NopRetryer{}, Logger: logging.Nop{},
		// The layout has checksums of its own, and many servers lack the SDK's.
		RequestChecksumCalculation:  aws.RequestChecksumCalculationWhenRequired,
		ResponseChecksumValidation:  aws.ResponseChecksumValidationWhenRequired,
		DisableS3ExpressSessionAuth: aws.Bool(true), ContinueHeaderThresholdBytes: -1,
	})
	return b
}

// roundTripper is an HTTP client that follows no redirects.
type roundTripper struct{ transport *http.Transport }

func (r roundTripper) Do(request *http.Request) (*http.Response, error) {
	return r.transport.RoundTrip(request)
}

// Put implements the object layout's Store.
func (b *Bucket) Put(name string, data []byte) error {
	return b.call(name, func(ctx context.Context, progress func()) error {
		body := bytes.NewReader(data)
		_, err := b.client.PutObject(ctx, &sdk.PutObjectInput{
			Bucket: b.bucket, Key: aws.String(b.prefix + name), ContentLength: aws.Int64(body.Size()),
			Body: struct {
				io.Reader
				io.Seeker
			}{watched{body, progress}, body},
		})
		return err
	})
}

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
			if more = aws.ToBool(page.IsTruncated); !more || len(names) > 0 {
				return nil
			}
			input.ContinuationToken = page.NextContinuationToken
		}
	})
	return names, more, err
}

// Delete implements the object layout's Store.
func (b *Bucket) Delete(names []string) error {
	batch := &types.Delete{Quiet: aws.Bool(true)}
	for _, name := range names {
		batch.Objects = append(batch.Objects, types.ObjectIdentifier{Key: aws.String(b.prefix + name)})
	}
	if len(names) == 0 {
		return nil
	}
	// Older servers insist on Content-MD5 here.
	withMD5 := func(o *sdk.Options) { o.APIOptions = append(o.APIOptions, smithyhttp.AddContentChecksumMiddleware) }
	return b.call("", func(ctx context.Context, _ func()) error {
		reply, err := b.client.DeleteObjects(ctx, &sdk.DeleteObjectsInput{Bucket: b.bucket, Delete: batch}, withMD5)
		if err != nil {
			return err
		}
		for _, failure := range reply.Errors {
			if code := aws.ToString(failure.Code); code != "NoSuchKey" {
				return fmt.Errorf("the server does not delete an object (%s)", plain(code))
			}
		}
		return nil
	})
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
