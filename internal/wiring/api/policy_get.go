package api

import (
	"loris/file"
)

// Policy is a file's policy.
type Policy struct {
	Path string `json:"path"`
	Acting
	// Own are the settings that were made on the file itself.
	Own List[file.Setting] `json:"own"`
}

// Acting is a policy as it acts.
type Acting struct {
	RAID       string `json:"raid"`
	Stripe     int64  `json:"stripe"`
	Tier       string `json:"tier"`
	Importance string `json:"importance"`
	Compress   string `json:"compress"`
}

// ActingOf describes a policy that has been resolved.
func ActingOf(p file.Policy) Acting {
	return Acting{p.RAID.String(), p.Stripe.Bytes(), p.Tier, p.Importance.String(), p.Compress.String()}
}
