// SPDX-License-Identifier: MIT
// Each word has a library of its own, and they are best read side by side.
// solhint-disable one-contract-per-file
pragma solidity 0.8.39;

import {Hashes} from "@openzeppelin/contracts/utils/cryptography/Hashes.sol";

enum State {
    Open,
    Closed, // Never stored: an open slot is closed by the clock.
    Posting,
    Cleared,
    Settling,
    Settled,
    Voiding,
    Voided
}

/// @dev An order, in one storage word. Bits, from the lowest:
///
///       0 energyWh (24)      88 sell        92 site version (6)    128 tally or fill (128)
///      24 priceMicro (32)    89 firm        98 attempt (6)
///      56 counterparty (16)  90 cancelled  104 placed (8)
///      72 arrival (16)       91 released   112 previous peer (16)
///
/// A peer's first order in a slot, its *head*, also holds what is kept per peer and slot: how many
/// orders it has placed, the peer who joined the book before it, and a tally of its open orders.
///
///     tally:  128 orders (32)    160 bidWh (32)      192 askWh (32)    224 firmAskWh (32)
///     fill:   128 filledWh (24)  152 valueNano (56)  208 feeNano (48)
///
/// The tally is needed only while the slot is open, so a result writes the fill over it. A fill
/// counts only if `attempt` is that of the slot's result: replacing a result needs no clean-up.
type Order is uint256;

/// @dev An order as a peer asks for it, in one calldata word. Bits, from the lowest:
///
///       0 energyWh (24)    56 slot (32)    89 firm
///      24 priceMicro (32)  88 sell         96 counterparty's address (160), or zero for anyone
type Request is uint256;

/// @dev What every order in a slot updates, in one storage word. Bits, from the lowest:
///
///       0 state (8)     24 peers (16)       56 caps' id (32)
///       8 orders (16)   40 last peer (16)   96 hash (160)
///
/// Cancelled orders are counted. Peers are linked from the last to join the book back to the first.
/// The hash rolls over every order placed or cancelled.
type Book is uint256;

/// @dev A trade, in one calldata word. Bits, from the lowest:
///
///       0 buyer (16)    24 seller (16)    48 energyWh (24)      104 buyerFeeNano (48)
///      16 bid index (8) 40 ask index (8)  72 priceMicro (32)    152 sellerFeeNano (48)
type Trade is uint256;

/// @dev A meter's reading, in one calldata word. Bits: 0 peer (16), 16 netExportWh (40).
type Reading is uint256;

/// @dev Who placed an order, and where. Bits: 0 wallet (160), 160 bus (32), 192 phase (8), 200 peer (16).
type Site is uint256;

using OrderWord for Order global;
using RequestWord for Request global;
using BookWord for Book global;
using TradeWord for Trade global;
using ReadingWord for Reading global;
using SiteWord for Site global;

/// @title The fields of an order
/// @notice Packs and unpacks only. The market checks that every value fits before it writes.
library OrderWord {
    uint256 internal constant MAX_SITE_VERSION = 63;
    uint256 internal constant MAX_ATTEMPT = 63;

    uint256 private constant SELL = 1 << 88;
    uint256 private constant FIRM = 1 << 89;
    uint256 private constant CANCELLED = 1 << 90;
    uint256 private constant RELEASED = 1 << 91;
    uint256 private constant ATTEMPT = MAX_ATTEMPT << 98;
    uint256 private constant LOWER_HALF = type(uint128).max;

    function pack(Request request, uint256 onlyWith, uint256 arrival, uint256 site) internal pure returns (Order) {
        uint256 asked = Request.unwrap(request) & (SELL | FIRM | type(uint56).max);
        return Order.wrap(asked | (onlyWith << 56) | (arrival << 72) | (site << 92));
    }

    function energyWh(Order order) internal pure returns (uint256) {
        return uint24(Order.unwrap(order));
    }

    function priceMicro(Order order) internal pure returns (int256) {
        return int32(uint32(Order.unwrap(order) >> 24));
    }

    function counterparty(Order order) internal pure returns (uint256) {
        return uint16(Order.unwrap(order) >> 56);
    }

    function isAsk(Order order) internal pure returns (bool) {
        return Order.unwrap(order) & SELL != 0;
    }

    function siteVersion(Order order) internal pure returns (uint256) {
        return (Order.unwrap(order) >> 92) & MAX_SITE_VERSION;
    }

    /// @dev The order exists, and its lock has been freed neither by cancelling nor by an early release.
    function isLive(Order order) internal pure returns (bool) {
        return Order.unwrap(order) != 0 && Order.unwrap(order) & (CANCELLED | RELEASED) == 0;
    }

    function cancelled(Order order) internal pure returns (Order) {
        return Order.wrap(Order.unwrap(order) | CANCELLED);
    }

    function released(Order order) internal pure returns (Order) {
        return Order.wrap(Order.unwrap(order) | RELEASED);
    }

    // ---------------------------------------------------------------- The head

    function placed(Order head) internal pure returns (uint256) {
        return uint8(Order.unwrap(head) >> 104);
    }

    function previousPeer(Order head) internal pure returns (uint256) {
        return uint16(Order.unwrap(head) >> 112);
    }

    function linkedTo(Order head, uint256 previous) internal pure returns (Order) {
        return Order.wrap(Order.unwrap(head) | (previous << 112));
    }

    function tally(
        Order head
    ) internal pure returns (uint256 orders, uint256 bidWh, uint256 askWh, uint256 firmAskWh) {
        uint256 word = Order.unwrap(head);
        return (uint32(word >> 128), uint32(word >> 160), uint32(word >> 192), word >> 224);
    }

    /// @dev No field carries into the next: at most 255 orders of under 2^24 Wh are ever counted.
    function counting(Order head, Order order) internal pure returns (Order) {
        unchecked {
            return Order.wrap(Order.unwrap(head) + (1 << 104) + _weight(order));
        }
    }

    function discounting(Order head, Order order) internal pure returns (Order) {
        return Order.wrap(Order.unwrap(head) - _weight(order));
    }

    // ---------------------------------------------------------------- The fill

    /// @dev Whether the result numbered `attempt` wrote to this word. Attempt 0 is no result.
    function isStamped(Order order, uint256 attempt) internal pure returns (bool) {
        return Order.unwrap(order) & ATTEMPT == attempt << 98 && attempt != 0;
    }

    function fill(Order order, uint256 attempt) internal pure returns (uint256 wh, int256 value, int256 fee) {
        uint256 word = isStamped(order, attempt) ? Order.unwrap(order) : 0;
        return (uint24(word >> 128), int56(uint56(word >> 152)), int256(word) >> 208);
    }

    function withFill(
        Order order,
        uint256 attempt,
        uint256 wh,
        int256 value,
        int256 fee
    ) internal pure returns (Order) {
        uint256 kept = Order.unwrap(order) & LOWER_HALF & ~ATTEMPT;
        uint256 amounts = (wh << 128) | (uint256(uint56(uint256(value))) << 152) | (uint256(fee) << 208);
        return Order.wrap(kept | (attempt << 98) | amounts);
    }

    /// @dev What an open order adds to its head's tally.
    function _weight(Order order) private pure returns (uint256) {
        uint256 wh = energyWh(order);
        if (!isAsk(order)) return (1 << 128) | (wh << 160);
        return (1 << 128) | (wh << 192) | (Order.unwrap(order) & FIRM != 0 ? wh << 224 : 0);
    }
}

/// @title The fields of a request
/// @notice The rest lie where an order has them.
library RequestWord {
    function slot(Request request) internal pure returns (uint32) {
        return uint32(Request.unwrap(request) >> 56);
    }

    function counterparty(Request request) internal pure returns (address) {
        return address(uint160(Request.unwrap(request) >> 96));
    }
}

/// @title The fields of a book
/// @notice The market checks that the count of orders fits. There are never more peers than orders.
library BookWord {
    function state(Book book) internal pure returns (State) {
        return State(uint8(Book.unwrap(book)));
    }

    function orders(Book book) internal pure returns (uint256) {
        return uint16(Book.unwrap(book) >> 8);
    }

    function lastPeer(Book book) internal pure returns (uint16) {
        return uint16(Book.unwrap(book) >> 40);
    }

    function capsId(Book book) internal pure returns (uint256) {
        return uint32(Book.unwrap(book) >> 56);
    }

    function hash(Book book) internal pure returns (bytes20) {
        return bytes20(bytes32(Book.unwrap(book)));
    }

    function opened(uint256 caps) internal pure returns (Book) {
        return Book.wrap(caps << 56);
    }

    function inState(Book book, State next) internal pure returns (Book) {
        return Book.wrap((Book.unwrap(book) & ~uint256(0xff)) | uint256(next));
    }

    function joinedBy(Book book, uint256 peer) internal pure returns (Book) {
        unchecked {
            return Book.wrap(((Book.unwrap(book) & ~uint256(0xffff << 40)) | (peer << 40)) + (1 << 24));
        }
    }

    function counting(Book book) internal pure returns (Book) {
        unchecked {
            return Book.wrap(Book.unwrap(book) + (1 << 8));
        }
    }

    /// @dev Rolls the hash over an order, as it now is, and its key.
    function hashing(Book book, uint256 key, Order order) internal pure returns (Book) {
        bytes32 rolled = Hashes.efficientKeccak256(
            bytes32(Book.unwrap(book)),
            bytes32((Order.unwrap(order) << 32) | key)
        );
        return Book.wrap(uint256(bytes32(bytes20(rolled))) | uint96(Book.unwrap(book)));
    }
}

/// @title The fields of a trade
/// @notice An order is named by a key: its peer's id in the low 16 bits, and its index above them.
library TradeWord {
    function bidKey(Trade trade) internal pure returns (uint256) {
        return uint24(Trade.unwrap(trade));
    }

    function askKey(Trade trade) internal pure returns (uint256) {
        return uint24(Trade.unwrap(trade) >> 24);
    }

    function energyWh(Trade trade) internal pure returns (uint256) {
        return uint24(Trade.unwrap(trade) >> 48);
    }

    function priceMicro(Trade trade) internal pure returns (int256) {
        return int32(uint32(Trade.unwrap(trade) >> 72));
    }

    function feeNano(Trade trade, bool seller) internal pure returns (int256) {
        return int48(uint48(Trade.unwrap(trade) >> (seller ? 152 : 104)));
    }
}

/// @title The fields of a reading
/// @notice Import is negative.
library ReadingWord {
    function peer(Reading reading) internal pure returns (uint16) {
        return uint16(Reading.unwrap(reading));
    }

    function netExportWh(Reading reading) internal pure returns (int256) {
        return int40(uint40(Reading.unwrap(reading) >> 16));
    }
}

/// @title The fields of a site
/// @notice A site is never rewritten, so an order keeps its place when its peer moves.
library SiteWord {
    function pack(address owner, uint32 bus, uint8 phase, uint16 peer) internal pure returns (Site) {
        return Site.wrap(uint160(owner) | (uint256(bus) << 160) | (uint256(phase) << 192) | (uint256(peer) << 200));
    }

    function wallet(Site site) internal pure returns (address) {
        return address(uint160(Site.unwrap(site)));
    }
}
