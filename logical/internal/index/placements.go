package index

import (
	"errors"
	"fmt"

	"loris/file"
	"loris/internal/lib/wire"
	"loris/logical/internal/cell"
)

// Placement returns a placement, or nil if there is none.
func (x *Index) Placement(id cell.ID) (*cell.Placement, error) {
	value, found, err := x.Tree.Get(keyOfPlacement(placementKey, id))
	if !found {
		return nil, err
	}
	return cell.Decode(id, value)
}

// ErrDangling means that a layer names blocks that are not there. A reader can
// also meet it while the layer is being changed.
var ErrDangling = fmt.Errorf("a range map names missing blocks: %w", file.ErrCorrupt)

// PlacementOf returns the placement of a layer.
func (x *Index) PlacementOf(l Layer) (*cell.Placement, error) {
	p, err := x.Placement(l.Placement)
	if err == nil && (p == nil || !l.Source().Minus(p.Contents()).Empty()) {
		return nil, ErrDangling
	}
	return p, err
}

// Placements visits the placements from an ID on.
func (x *Index) Placements(from cell.ID, visit func(*cell.Placement) error) error {
	return x.scanPlacementKeys(placementKey, from, func(id cell.ID, value []byte) error {
		p, err := cell.Decode(id, value)
		if err != nil {
			return err
		}
		return visit(p)
	})
}

func (x *Index) scanPlacementKeys(kind byte, from cell.ID, visit func(cell.ID, []byte) error) error {
	return x.scanKind(keyOfPlacement(kind, from), func(key *wire.Reader, value []byte) error {
		id := takePlacement(key)
		if err := key.Done("a placement's key"); err != nil {
			return err
		}
		return visit(id, value)
	})
}

// UnusedID returns an ID for a cell of a file that no placement has. The cells
// that fork in one epoch get the same fork, and so lie in one physical file.
func (x *Index) UnusedID(owner file.ID, at cell.Index) (cell.ID, error) {
	id, epoch := cell.ID{Stream: owner.Number, Cell: at}, x.Catalog().Volumes[owner.Volume].Epoch
	for tried := range Epoch(cell.MaxFork) + 1 {
		if found, err := x.marked(keyOfPlacement(placementKey, id)); !found {
			return id, err
		}
		id.Fork = cell.Fork((epoch+tried)%Epoch(cell.MaxFork)) + 1
	}
	return cell.ID{}, fmt.Errorf("the number of versions of a cell is %w", file.ErrTooLarge)
}

// SetPlacement replaces old, which is what Placement returns, with p. Either
// may be nil. A placement that needs mending joins the weak ones.
func (x *Index) SetPlacement(old, p *cell.Placement) error {
	x.Totals.AddPlacement(old, -1)
	x.Totals.AddPlacement(p, 1)
	if p == nil {
		return errors.Join(x.Tree.Delete(keyOfPlacement(placementKey, old.ID)), x.SetWeak(old.ID, false))
	}
	err := x.Tree.Put(keyOfPlacement(placementKey, p.ID), p.Encode())
	if err == nil && (!p.Whole() || p.Untidy()) {
		err = x.SetWeak(p.ID, true)
	}
	return err
}

// Claims returns the claims on a placement. They are nil if one layer of a live
// file has all of its contents, as is usual.
func (x *Index) Claims(id cell.ID) (*cell.Claims, error) {
	value, found, err := x.Tree.Get(keyOfPlacement(claimsKey, id))
	if !found {
		return nil, err
	}
	claims, err := cell.DecodeClaims(value)
	if err != nil {
		return nil, err
	}
	return claims, nil
}

// SetClaims stores what Claims returns.
func (x *Index) SetClaims(id cell.ID, claims *cell.Claims) error {
	if claims == nil {
		return x.Tree.Delete(keyOfPlacement(claimsKey, id))
	}
	return x.Tree.Put(keyOfPlacement(claimsKey, id), claims.Encode())
}

// Claimed visits the placements whose claims are not nil.
func (x *Index) Claimed(visit func(cell.ID) error) error {
	return x.scanPlacementKeys(claimsKey, cell.ID{}, func(id cell.ID, _ []byte) error { return visit(id) })
}
