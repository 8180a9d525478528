// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {Book, Order, Site, State, Trade} from "./Words.sol";

/// @title The types, events and errors of a Feederbook market
/// @notice Energy is in Wh and a price in millionths of the currency per kWh ("micro"). Their product
/// is in billionths ("nano"), the unit of every balance. Slot `n` is delivered from Unix time
/// `n * slotSeconds`.
interface IMarket {
    enum Phase {
        A,
        B,
        C,
        ABC
    }

    /// @dev Fixed at deployment.
    struct Parameters {
        uint32 slotSeconds;
        uint32 gateSeconds; // A slot closes this long before its delivery starts.
        uint32 clearSeconds; // The oracle's time, from closing.
        uint32 meterSeconds; // The meter's time, from the end of delivery.
        uint16 horizonSlots; // How many slots are open at once.
        uint24 minOrderWh;
        uint8 maxOpenOrders; // Per peer and slot.
    }

    /// @dev What locks are sized by. A slot keeps the caps that stood at its first order.
    struct Caps {
        uint32 feeMicro; // Each side's fee or rebate, per kWh.
        uint32 shortfallMicro; // The shortfall price counts as at most this.
        uint32 surplusMicro; // The surplus price counts as at least minus this.
    }

    /// @dev A slot keeps the prices that stood for it when it closed.
    struct Prices {
        int32 lossMicro;
        int32 shortfallMicro;
        int32 surplusMicro;
    }

    struct Connection {
        uint32 bus;
        Phase phase;
        uint32 capacityW; // In each direction.
        uint32 firmExportW;
    }

    struct Peer {
        uint16 id; // From 1. Zero is nobody.
        bool active;
        uint8 siteVersion;
        uint32 capacityW;
        uint32 firmExportW;
    }

    struct Account {
        uint128 freeNano;
        uint128 lockedNano;
    }

    struct OrderRef {
        uint32 slot;
        uint8 index;
    }

    /// @dev A part of a result. Its hash is `keccak256(abi.encodePacked(slot, bookHash, next, last, trades))`.
    /// `next` is the hash of the following chunk or, in the last one, of the oracle's inputs. So the
    /// first chunk's hash, the result's hash, commits to the book, every trade and the inputs.
    struct Chunk {
        Trade[] trades;
        bytes32 next;
        bool last;
    }

    struct Progress {
        uint8 attempt; // How many results have been begun.
        uint32 trades;
        uint40 volumeWh;
        uint16 readingsDue;
        uint16 nextPeer; // Where settling or voiding goes on.
        // These only tell readers where the events lie. They are block times, modulo 2^32, because on some
        // roll-ups `block.number` is another chain's.
        uint32 resultFromTime;
        uint32 resultToTime;
        uint32 payoutFromTime;
        uint32 payoutToTime;
    }

    struct Funds {
        uint80 claimsNano; // Rebates and credits.
        uint80 coverNano; // Fees and imbalance charges, plus what the operator's account adds.
        int96 potNano; // Taken in less paid out, while settlement is under way.
    }

    struct SlotView {
        Book book;
        Progress progress;
        Caps caps;
        Prices prices;
        bytes32 digest; // While posting, the hash of the chunk that is due; once cleared, of the inputs.
        int96 potNano;
    }

    struct BookEntry {
        Order order;
        Site site;
        bool metered; // The peer's reading has come, and its payout has not.
    }

    struct PeerView {
        Peer peer;
        Site site;
        Account account;
    }

    event OperatorProposed(address indexed successor);
    event OperatorChanged(address indexed operator);
    event RolesSet(address indexed oracle, address indexed meter);
    event CapsSet(Caps caps);
    event PricesSet(uint32 indexed fromSlot, Prices prices);
    event PeerAdmitted(uint16 indexed peer, address indexed wallet, Connection connection);
    event PeerSuspended(uint16 indexed peer, bool suspended);

    /// @dev Peer 0 is the operator's account, in this event and the next.
    event Deposited(uint16 indexed peer, uint256 amountNano);
    event Withdrawn(uint16 indexed peer, address to, uint256 amountNano);

    /// @dev `placed` is the order's word with its key in the upper half. A key is the peer's id in the
    /// low 16 bits, and the order's index above them.
    event OrderPlaced(uint32 indexed slot, uint256 placed);
    event OrderCancelled(uint32 indexed slot, uint24 key);
    event UnfilledReleased(uint32 indexed slot, uint16 indexed peer, uint256 amountNano);

    event ResultBegun(uint32 indexed slot, uint8 attempt, bytes20 bookHash, bytes32 resultHash);
    /// @dev These trades count only if `SlotCleared` follows with the same attempt.
    event TradesPosted(uint32 indexed slot, uint8 attempt, Trade[] trades);
    event SlotCleared(uint32 indexed slot, uint8 attempt, bytes32 inputsHash);
    event ReadingsSubmitted(uint32 indexed slot, uint16 stillDue);

    /// @dev A line of a peer's statement, for a peer who traded. Its balance moved by `soldNano -
    /// boughtNano - feeNano - imbalanceNano`, after any shrinking. Bits, from the lowest:
    ///
    ///     energy:  0 boughtWh (32)   32 soldWh (32)   64 gapWh (32)   96 metered, not as contracted
    ///     money:   0 boughtNano (64)   64 soldNano (64)   128 feeNano (64)   192 imbalanceNano (64)
    event PeerSettled(uint32 indexed slot, uint16 indexed peer, uint256 energy, uint256 money);
    event SlotSettled(uint32 indexed slot, uint256 claimsNano, uint256 coverNano);
    event SlotVoided(uint32 indexed slot);

    error BadParameters();
    error UnsupportedDecimals(uint8 decimals);
    error BadAddress();
    error NotOperator(address operator);
    error NotSuccessor(address successor);
    error NotOracle(address oracle);
    error NotMeter(address meter);

    error NotAdmitted(address wallet);
    error Suspended(address wallet);
    error FirmExportOverCapacity();
    error TooManyPeers();
    error TooManyMoves(address wallet);

    error BadAmount(uint256 amountNano);
    error InsufficientFunds(uint256 neededNano, uint256 freeNano);
    error Overdrawn(uint256 amountNano, uint256 freeNano);
    error LockOverLimit(uint256 neededNano, uint256 limitNano);

    error SlotClosed(uint32 slot);
    error BeyondHorizon(uint32 slot, uint32 lastSlot);
    error OrderTooSmall(uint256 minimumWh);
    error OverCapacity(uint32 slot, uint256 offeredWh, uint256 limitWh);
    error OverFirmExport(uint32 slot, uint256 offeredWh, uint256 limitWh);
    error TooManyOpenOrders(uint32 slot, uint256 limit);
    error BookFull(uint32 slot);
    error BadCounterparty(address wallet);
    error NoSuchOrder(uint32 slot, uint24 key);

    error WrongState(uint32 slot, State state);
    error EmptyBook(uint32 slot);
    error TooEarly(uint32 slot, uint256 allowedAt);
    error TooLate(uint32 slot, uint256 deadlineAt);
    error BookChanged(uint32 slot);
    error ResultChanged(uint32 slot);
    error UnexpectedChunk(uint32 slot);
    error TooManyAttempts(uint32 slot);

    error EmptyTrade(uint32 slot, uint24 key);
    error SelfTrade(uint32 slot, uint24 key);
    error WrongSide(uint32 slot, uint24 key);
    error WrongCounterparty(uint32 slot, uint24 key);
    error PriceOutsideLimit(uint32 slot, uint24 key);
    error Overfilled(uint32 slot, uint24 key);
    error FeeOverCap(uint32 slot, uint24 key);

    error NoReadingDue(uint32 slot, uint16 peer);
}
