// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IERC20Metadata} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Metadata.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";
import {Multicall} from "@openzeppelin/contracts/utils/Multicall.sol";
import {ReentrancyGuard} from "@openzeppelin/contracts/utils/ReentrancyGuard.sol";
import {Escrow, Position} from "./Escrow.sol";
import {IMarket} from "./IMarket.sol";
import {Book, BookWord, Order, OrderWord, Reading, Request, Site, SiteWord, State, Trade} from "./Words.sol";

// The market runs by the clock, on the last assumption below. Slither follows the time into most comparisons.
// slither-disable-start timestamp

/// @title A peer-to-peer electricity market for one feeder
/// @notice Holds the peers' orders and money, takes each slot's trades from an oracle, and settles
/// them by meter. It cannot be upgraded or paused. It has had no outside audit.
/// @dev What is assumed:
/// - The token has 6 or 18 decimals, and this contract's balance falls only by what it sends. The token
///   may block an address, return nothing, take a fee from what is sent, or call back.
/// - The oracle is trusted for the network's safety and for fairness, the meter for its readings, the
///   operator for connections and prices. Even together they cannot take more from a peer than its
///   orders locked, hold a lock past the deadlines, or touch its free funds.
/// - The oracle and the meter can spend the operator's account on rebates and credits, within the caps.
/// - Block time is right to well within a slot's deadlines.
contract Market is IMarket, Multicall, ReentrancyGuard {
    using Escrow for Funds;
    using Escrow for Position;
    using SafeERC20 for IERC20Metadata;

    struct Slot {
        Book book;
        Progress progress;
        Funds funds;
        bytes32 digest;
        // By key: the peer's id in the low 16 bits and the index above. So a head's key is its peer's id.
        Order[1 << 24] orders;
        // By peer: its gap plus one, from its reading until its payout.
        uint32[1 << 16] gaps;
    }

    struct NumberedCaps {
        uint32 id;
        uint32 feeMicro;
        uint32 shortfallMicro;
        uint32 surplusMicro;
    }

    struct ScheduledPrices {
        uint32 fromSlot;
        int32 lossMicro;
        int32 shortfallMicro;
        int32 surplusMicro;
    }

    /// @dev What is fixed for a slot while it is cleared or paid out, read once per transaction.
    struct Terms {
        uint32 slot;
        uint256 attempt;
        Caps caps;
        Prices prices;
    }

    /// @dev Keeps the sum of all balances, and so each of them, far inside 128 bits.
    uint256 private constant MAX_HELD_NANO = 1 << 120;
    uint256 private constant NEXT_INDEX = 1 << 16;

    // Immutables are named as constants are, as solhint asks.
    // slither-disable-start naming-convention
    IERC20Metadata private immutable TOKEN;
    uint256 private immutable TOKEN_UNIT;
    bytes32 private immutable GRID_HASH;
    uint256 private immutable FIRST_SLOT;
    uint256 private immutable DEPLOYED_AT;
    uint256 private immutable SLOT_SECONDS;
    uint256 private immutable GATE_SECONDS;
    uint256 private immutable CLEAR_SECONDS;
    uint256 private immutable METER_SECONDS;
    uint256 private immutable HORIZON_SLOTS;
    uint256 private immutable MIN_ORDER_WH;
    uint256 private immutable MAX_OPEN_ORDERS;
    // slither-disable-end naming-convention

    address private _operator;
    address private _successor;
    address private _oracle;
    address private _meter;

    /// @dev The operator's account, and the most that cleared slots may yet claim from it.
    uint128 private _reserveNano;
    uint128 private _exposureNano;

    NumberedCaps private _latestCaps;
    mapping(uint256 id => Caps) private _caps;
    uint256 private _scheduleLength;
    mapping(uint256 index => ScheduledPrices) private _schedule;

    uint16 public peerCount;
    mapping(address wallet => Peer) private _peers;
    mapping(uint256 peer => Site[64]) private _sites;
    /// @dev By peer: free in the low half and locked in the high, so that one write moves money between them.
    uint256[1 << 16] private _accounts;
    mapping(uint256 slot => Slot) private _slots;

    modifier onlyOperator() {
        if (msg.sender != _operator) revert NotOperator(_operator);
        _;
    }

    /// @param gridHash Names the grid model that bus numbers refer to. The contract only keeps it.
    constructor(
        IERC20Metadata token,
        address oracle,
        address meter,
        bytes32 gridHash,
        Parameters memory p,
        Caps memory caps,
        Prices memory prices
    ) {
        if (p.slotSeconds < 1 minutes || p.slotSeconds > 1 days || p.clearSeconds == 0) revert BadParameters();
        if (p.meterSeconds == 0 || p.horizonSlots == 0) revert BadParameters();
        if (p.minOrderWh == 0 || p.maxOpenOrders == 0) revert BadParameters();
        // A result must be in by the end of delivery, so that the meter always has its whole time.
        if (p.clearSeconds > uint256(p.gateSeconds) + p.slotSeconds) revert BadParameters();
        uint8 decimals = token.decimals();
        if (decimals != 6 && decimals != 18) revert UnsupportedDecimals(decimals);

        TOKEN = token;
        TOKEN_UNIT = 10 ** decimals;
        GRID_HASH = gridHash;
        SLOT_SECONDS = p.slotSeconds;
        GATE_SECONDS = p.gateSeconds;
        CLEAR_SECONDS = p.clearSeconds;
        METER_SECONDS = p.meterSeconds;
        HORIZON_SLOTS = p.horizonSlots;
        MIN_ORDER_WH = p.minOrderWh;
        MAX_OPEN_ORDERS = p.maxOpenOrders;
        FIRST_SLOT = _firstOpenSlot();
        DEPLOYED_AT = block.timestamp;

        _operator = msg.sender;
        emit OperatorChanged(msg.sender);
        _setRoles(oracle, meter);
        _setCaps(caps);
        _schedulePrices(0, 0, prices);
    }

    // ---------------------------------------------------------------- The operator

    /// @notice Names the next operator, who must accept. Zero withdraws the offer.
    // slither-disable-next-line missing-zero-check
    function proposeOperator(address successor) external onlyOperator {
        _successor = successor;
        emit OperatorProposed(successor);
    }

    /// @notice Takes over the operator's role, and its account with it.
    function acceptOperator() external {
        if (msg.sender != _successor) revert NotSuccessor(_successor);
        _operator = msg.sender;
        delete _successor;
        emit OperatorChanged(msg.sender);
    }

    /// @notice Rotates the oracle and the meter. A new oracle can resume or replace a half-posted result.
    function setRoles(address oracle, address meter) external onlyOperator {
        _setRoles(oracle, meter);
    }

    /// @notice Sets the caps of every slot that has had no order yet.
    function setCaps(Caps calldata caps) external onlyOperator {
        _setCaps(caps);
    }

    /// @notice Sets the prices from `fromSlot` on, in place of any that were scheduled for those slots.
    /// @param fromSlot A slot that has not closed, or zero for the first such.
    function setPrices(uint32 fromSlot, Prices calldata prices) external onlyOperator {
        if (fromSlot == 0) fromSlot = uint32(_firstOpenSlot());
        if (fromSlot < _firstOpenSlot()) revert SlotClosed(fromSlot);
        _schedulePrices(_scheduleIndex(fromSlot - 1) + 1, fromSlot, prices);
    }

    /// @notice Admits a wallet, or changes its connection. Orders already placed stay as they are.
    function admit(address wallet, Connection calldata connection) external onlyOperator {
        if (wallet == address(0)) revert BadAddress();
        if (connection.firmExportW > connection.capacityW) revert FirmExportOverCapacity();
        Peer memory peer = _peers[wallet];
        if (peer.id == 0) {
            if (peerCount == type(uint16).max) revert TooManyPeers();
            peer.id = ++peerCount;
            peer.active = true;
        }
        Site site = SiteWord.pack(wallet, connection.bus, uint8(connection.phase), peer.id);
        uint256 known = Site.unwrap(_sites[peer.id][peer.siteVersion]);
        if (known != 0 && known != Site.unwrap(site)) {
            if (peer.siteVersion == OrderWord.MAX_SITE_VERSION) revert TooManyMoves(wallet);
            ++peer.siteVersion;
        }
        _sites[peer.id][peer.siteVersion] = site;
        peer.capacityW = connection.capacityW;
        peer.firmExportW = connection.firmExportW;
        _peers[wallet] = peer;
        emit PeerAdmitted(peer.id, wallet, connection);
    }

    /// @notice A suspended peer places no orders. Those it has placed stand; it can cancel and withdraw.
    function setSuspended(address wallet, bool suspended) external onlyOperator {
        uint16 peer = _idOf(wallet);
        _peers[wallet].active = !suspended;
        emit PeerSuspended(peer, suspended);
    }

    // ---------------------------------------------------------------- Money

    /// @notice Takes tokens from the caller, and credits a peer with what arrives.
    function deposit(address wallet, uint256 amountNano) external nonReentrant {
        uint16 peer = _idOf(wallet);
        uint128 arrivedNano = _pull(amountNano);
        _accounts[peer] += arrivedNano;
        emit Deposited(peer, arrivedNano);
    }

    /// @notice Pays out free funds. `to` may be any address, in case the token blocks the caller's own.
    function withdraw(address to, uint256 amountNano) external nonReentrant {
        uint16 peer = _idOf(msg.sender);
        uint256 freeNano = uint128(_accounts[peer]);
        if (amountNano > freeNano) revert Overdrawn(amountNano, freeNano);
        _accounts[peer] -= amountNano;
        _push(peer, to, amountNano);
    }

    /// @notice Takes tokens from the caller, and credits the operator's account with what arrives.
    function fund(uint256 amountNano) external nonReentrant {
        uint128 arrivedNano = _pull(amountNano);
        _reserveNano += arrivedNano;
        emit Deposited(0, arrivedNano);
    }

    /// @notice Pays out of the operator's account what no cleared slot can still claim.
    function draw(address to, uint256 amountNano) external nonReentrant onlyOperator {
        uint256 freeNano = operatorAccount().freeNano;
        if (amountNano > freeNano) revert Overdrawn(amountNano, freeNano);
        // `_push` emits `Withdrawn`.
        // slither-disable-next-line events-maths
        _reserveNano -= uint128(amountNano);
        _push(0, to, amountNano);
    }

    // ---------------------------------------------------------------- Orders

    /// @notice Places all of these orders or none, and locks the most that they can cost.
    /// @param maxLockNano Guards against caps that rise before this is mined. Zero sets no limit.
    function placeOrders(Request[] calldata requests, uint256 maxLockNano) external {
        Peer memory peer = _peers[msg.sender];
        if (!peer.active) {
            if (peer.id == 0) revert NotAdmitted(msg.sender);
            revert Suspended(msg.sender);
        }
        uint256 lockNano = 0;
        for (uint256 i = 0; i < requests.length; ++i) {
            unchecked {
                lockNano += _place(requests[i], peer);
            }
        }
        if (maxLockNano != 0 && lockNano > maxLockNano) revert LockOverLimit(lockNano, maxLockNano);
        uint256 account = _accounts[peer.id];
        if (lockNano > uint128(account)) revert InsufficientFunds(lockNano, uint128(account));
        unchecked {
            _accounts[peer.id] = account - lockNano + (lockNano << 128);
        }
    }

    /// @notice Cancels the caller's orders in slots that are still open, and frees their locks.
    function cancelOrders(OrderRef[] calldata refs) external {
        uint256 peer = _idOf(msg.sender);
        uint256 lockNano = 0;
        for (uint256 i = 0; i < refs.length; ++i) {
            uint32 slot = refs[i].slot;
            uint24 key = uint24(peer + refs[i].index * NEXT_INDEX);
            if (slot < _firstOpenSlot()) revert SlotClosed(slot);
            Slot storage s = _slots[slot];
            Order order = s.orders[key];
            if (!order.isLive()) revert NoSuchOrder(slot, key);
            s.orders[key] = order.cancelled();
            s.orders[peer] = s.orders[peer].discounting(order);
            s.book = s.book.hashing(key, order.cancelled());
            lockNano += Escrow.lockNano(order, _caps[s.book.capsId()]);
            emit OrderCancelled(slot, key);
        }
        _unlock(peer, lockNano, 0);
    }

    // ---------------------------------------------------------------- Clearing

    /// @notice Posts the first chunk of a closed slot's result. No money moves until settlement.
    /// @param replaces Zero, or the digest of a half-posted result that this one is to replace. So a
    /// first chunk that is repeated, or was overtaken by another, undoes nothing.
    function beginResult(uint32 slot, bytes20 bookHash, bytes32 replaces, Chunk calldata chunk) external {
        Slot storage s = _slotToClear(slot);
        if (bookHash != s.book.hash()) revert BookChanged(slot);
        if (replaces != s.digest) revert ResultChanged(slot);
        uint8 attempt = s.progress.attempt + 1;
        if (attempt > OrderWord.MAX_ATTEMPT) revert TooManyAttempts(slot);

        s.book = s.book.inState(State.Posting);
        s.progress = Progress(attempt, 0, 0, 0, s.book.lastPeer(), uint32(block.timestamp), 0, 0, 0);
        delete s.funds;
        emit ResultBegun(slot, attempt, bookHash, _hashOf(slot, bookHash, chunk));
        _post(s, slot, chunk);
    }

    /// @notice Posts the chunk that the one before it named.
    function continueResult(uint32 slot, Chunk calldata chunk) external {
        Slot storage s = _slotToClear(slot);
        if (_hashOf(slot, s.book.hash(), chunk) != s.digest) revert UnexpectedChunk(slot);
        _post(s, slot, chunk);
    }

    /// @notice Frees the locks of a slot whose oracle missed its deadline. Anyone may call it.
    /// @param maxOrders Stops after the peer whose orders reach this count. Call again to go on.
    function voidSlot(uint32 slot, uint256 maxOrders) external {
        Slot storage s = _slots[slot];
        if (s.book.state() != State.Voiding) {
            _requireUncleared(s, slot);
            if (block.timestamp < _clearDeadline(slot)) revert TooEarly(slot, _clearDeadline(slot));
            s.book = s.book.inState(State.Voiding);
            // Attempt 0 disowns whatever a half-posted result has written.
            s.progress = Progress(0, 0, 0, 0, s.book.lastPeer(), 0, 0, uint32(block.timestamp), 0);
            delete s.funds;
            delete s.digest;
        }
        if (_payOut(s, slot, maxOrders)) {
            s.book = s.book.inState(State.Voided);
            emit SlotVoided(slot);
        }
    }

    /// @notice Frees, ahead of the slot's payout, the locks of these peers' orders that got nothing.
    /// Anyone may call it.
    function releaseUnfilled(uint32 slot, uint16[] calldata peers) external {
        Slot storage s = _slots[slot];
        if (s.book.state() != State.Cleared) revert WrongState(slot, _stateOf(slot));
        Terms memory terms = _termsOf(slot);
        for (uint256 i = 0; i < peers.length; ++i) {
            uint256 lockNano = 0;
            uint256 end = s.orders[peers[i]].placed() * NEXT_INDEX;
            for (uint256 key = peers[i]; key < end; key += NEXT_INDEX) {
                Order order = s.orders[key];
                // Only the energy matters here.
                // slither-disable-next-line unused-return
                (uint256 filledWh, , ) = order.fill(terms.attempt);
                if (filledWh != 0 || !order.isLive()) continue;
                s.orders[key] = order.released();
                lockNano += Escrow.lockNano(order, terms.caps);
            }
            _unlock(peers[i], lockNano, 0);
            emit UnfilledReleased(slot, peers[i], lockNano);
        }
    }

    // ---------------------------------------------------------------- Settlement

    /// @notice Records, once each, the net energy of peers who traded in a slot that has been delivered.
    function submitReadings(uint32 slot, Reading[] calldata readings) external {
        if (msg.sender != _meter) revert NotMeter(_meter);
        Slot storage s = _slots[slot];
        if (s.book.state() != State.Cleared) revert WrongState(slot, _stateOf(slot));
        if (block.timestamp < _endOf(slot)) revert TooEarly(slot, _endOf(slot));
        if (block.timestamp >= _meterDeadline(slot)) revert TooLate(slot, _meterDeadline(slot));

        Terms memory terms = _termsOf(slot);
        Funds memory funds = s.funds;
        for (uint256 i = 0; i < readings.length; ++i) {
            Reading reading = readings[i];
            uint16 peer = reading.peer();
            Order head = s.orders[peer];
            if (!head.isStamped(terms.attempt) || s.gaps[peer] != 0) revert NoReadingDue(slot, peer);
            Position memory position = _positionOf(s, peer, head, terms.attempt);
            uint256 gapWh = position.gapWh(reading.netExportWh());
            unchecked {
                s.gaps[peer] = uint32(gapWh + 1);
            }
            if (gapWh == 0) continue;
            _priceGap(s, peer, head, terms, position, gapWh);
            funds.restate(0, position.imbalanceNano);
            if (position.forfeitNano != 0) funds.restate(-position.forfeitNano, 0);
        }
        s.funds = funds;
        s.progress.readingsDue -= uint16(readings.length);
        emit ReadingsSubmitted(slot, s.progress.readingsDue);
    }

    /// @notice Pays a cleared slot out, once every reading has come or the meter's deadline has passed.
    /// A peer with no reading is settled as contracted. Anyone may call it.
    /// @param maxOrders Stops after the peer whose orders reach this count. Call again to go on.
    function settle(uint32 slot, uint256 maxOrders) external {
        Slot storage s = _slots[slot];
        if (s.book.state() != State.Settling) _beginSettling(s, slot);
        if (_payOut(s, slot, maxOrders)) {
            Funds memory funds = s.funds;
            // Trades cancel out and claims were cut to their cover, so the pot is not negative now.
            _reserveNano += uint96(funds.potNano);
            delete s.funds;
            s.book = s.book.inState(State.Settled);
            emit SlotSettled(slot, funds.claimsNano, funds.coverNano);
        }
    }

    // ---------------------------------------------------------------- Views

    /// @notice The version of this interface and of its packed words.
    function version() external pure returns (uint256) {
        return 1;
    }

    /// @notice What never changes. No order is for a slot before `firstSlot`, no event before `deployedAt`.
    function deployment()
        external
        view
        returns (address token, bytes32 gridHash, uint256 firstSlot, uint256 deployedAt, Parameters memory p)
    {
        p.slotSeconds = uint32(SLOT_SECONDS);
        p.gateSeconds = uint32(GATE_SECONDS);
        p.clearSeconds = uint32(CLEAR_SECONDS);
        p.meterSeconds = uint32(METER_SECONDS);
        p.horizonSlots = uint16(HORIZON_SLOTS);
        p.minOrderWh = uint24(MIN_ORDER_WH);
        p.maxOpenOrders = uint8(MAX_OPEN_ORDERS);
        return (address(TOKEN), GRID_HASH, FIRST_SLOT, DEPLOYED_AT, p);
    }

    /// @notice `successor` is zero unless the operator's role is on offer.
    function roles() external view returns (address operator, address successor, address oracle, address meter) {
        return (_operator, _successor, _oracle, _meter);
    }

    /// @notice All zero for a wallet that was never admitted.
    function peerOf(address wallet) public view returns (PeerView memory) {
        Peer memory peer = _peers[wallet];
        uint256 account = _accounts[peer.id];
        return PeerView(peer, _sites[peer.id][peer.siteVersion], Account(uint128(account), uint128(account >> 128)));
    }

    /// @notice Up to `count` peers, in the order of their ids, after the first `skip`.
    function peerPage(uint16 skip, uint16 count) external view returns (PeerView[] memory page) {
        uint256 left = peerCount > skip ? peerCount - skip : 0;
        page = new PeerView[](left < count ? left : count);
        for (uint256 i = 0; i < page.length; ++i) page[i] = peerOf(_sites[skip + i + 1][0].wallet());
    }

    /// @notice The operator's account. What cleared slots may still claim from it counts as locked.
    function operatorAccount() public view returns (Account memory) {
        uint128 lockedNano = _exposureNano < _reserveNano ? _exposureNano : _reserveNano;
        return Account(_reserveNano - lockedNano, lockedNano);
    }

    /// @notice A slot's state and terms. Its caps stand from its first order, its prices from closing.
    function slotOf(uint32 slot) external view returns (SlotView memory) {
        Slot storage s = _slots[slot];
        Terms memory terms = _termsOf(slot);
        Book book = s.book.inState(_stateOf(slot));
        return SlotView(book, s.progress, terms.caps, terms.prices, s.digest, s.funds.potNano);
    }

    /// @notice The orders of whole peers, each by index, until `maxOrders` is reached.
    /// @param fromPeer Zero for the first page, then the `nextPeer` of the page before, until that is zero.
    function bookPage(
        uint32 slot,
        uint16 fromPeer,
        uint256 maxOrders
    ) external view returns (BookEntry[] memory page, uint256 nextPeer) {
        Slot storage s = _slots[slot];
        uint256 peer = fromPeer == 0 ? s.book.lastPeer() : fromPeer;
        uint256 count = 0;
        for (nextPeer = peer; nextPeer != 0 && count < maxOrders; nextPeer = s.orders[nextPeer].previousPeer()) {
            count += s.orders[nextPeer].placed();
        }
        page = new BookEntry[](count);
        for (uint256 i = 0; i < count; peer = s.orders[peer].previousPeer()) {
            uint256 end = s.orders[peer].placed() * NEXT_INDEX;
            for (uint256 key = peer; key < end; key += NEXT_INDEX) {
                Order order = s.orders[key];
                page[i++] = BookEntry(order, _sites[peer][order.siteVersion()], s.gaps[peer] != 0);
            }
        }
    }

    /// @notice Which of `count` slots from `first` have had orders. Bit `i % 256` of word `i / 256`
    /// stands for slot `first + i`.
    /// @param peer Counts only this peer's orders, unless it is zero.
    /// @param unfinished Leaves out slots that are wholly settled or voided.
    function slotMap(
        uint32 first,
        uint16 count,
        uint16 peer,
        bool unfinished
    ) external view returns (uint256[] memory map) {
        map = new uint256[]((uint256(count) + 255) / 256);
        for (uint256 i = 0; i < count; ++i) {
            Slot storage s = _slots[first + i];
            if (peer == 0 ? s.book.orders() == 0 : s.orders[peer].placed() == 0) continue;
            if (unfinished && (s.book.state() == State.Settled || s.book.state() == State.Voided)) continue;
            map[i / 256] |= 1 << (i % 256);
        }
    }

    // ---------------------------------------------------------------- Inside: the operator

    function _setRoles(address oracle, address meter) private {
        if (oracle == address(0) || meter == address(0)) revert BadAddress();
        (_oracle, _meter) = (oracle, meter);
        emit RolesSet(oracle, meter);
    }

    function _setCaps(Caps memory caps) private {
        uint32 id = _latestCaps.id + 1;
        _latestCaps = NumberedCaps(id, caps.feeMicro, caps.shortfallMicro, caps.surplusMicro);
        _caps[id] = caps;
        emit CapsSet(caps);
    }

    function _schedulePrices(uint256 index, uint32 fromSlot, Prices memory prices) private {
        _schedule[index] = ScheduledPrices(fromSlot, prices.lossMicro, prices.shortfallMicro, prices.surplusMicro);
        _scheduleLength = index + 1;
        emit PricesSet(fromSlot, prices);
    }

    /// @dev The last entry that starts at or before `slot`. Entry 0 starts at slot 0.
    function _scheduleIndex(uint256 slot) private view returns (uint256 low) {
        uint256 high = _scheduleLength - 1;
        if (_schedule[high].fromSlot <= slot) return high;
        while (high - low > 1) {
            uint256 middle = (low + high) / 2;
            if (_schedule[middle].fromSlot <= slot) low = middle;
            else high = middle;
        }
    }

    /// @dev The slot's caps, and its prices held within them.
    function _termsOf(uint32 slot) private view returns (Terms memory terms) {
        Slot storage s = _slots[slot];
        Caps memory caps = _caps[s.book.orders() == 0 ? _latestCaps.id : s.book.capsId()];
        ScheduledPrices memory set = _schedule[_scheduleIndex(slot)];
        int256 shortfall = -Escrow.max(-int256(set.shortfallMicro), -int256(uint256(caps.shortfallMicro)));
        int256 surplus = Escrow.max(set.surplusMicro, -int256(uint256(caps.surplusMicro)));
        return Terms(slot, s.progress.attempt, caps, Prices(set.lossMicro, int32(shortfall), int32(surplus)));
    }

    // ---------------------------------------------------------------- Inside: money

    function _idOf(address wallet) private view returns (uint16 id) {
        id = _peers[wallet].id;
        if (id == 0) revert NotAdmitted(wallet);
    }

    function _inTokens(uint256 amountNano) private view returns (uint256) {
        if (amountNano == 0 || amountNano > MAX_HELD_NANO) revert BadAmount(amountNano);
        if ((amountNano * TOKEN_UNIT) % 1e9 != 0) revert BadAmount(amountNano);
        return (amountNano * TOKEN_UNIT) / 1e9;
    }

    function _pull(uint256 amountNano) private returns (uint128 arrivedNano) {
        uint256 before = TOKEN.balanceOf(address(this));
        TOKEN.safeTransferFrom(msg.sender, address(this), _inTokens(amountNano));
        uint256 held = TOKEN.balanceOf(address(this));
        if ((held * 1e9) / TOKEN_UNIT > MAX_HELD_NANO) revert BadAmount(amountNano);
        return uint128(((held - before) * 1e9) / TOKEN_UNIT);
    }

    function _push(uint16 peer, address to, uint256 amountNano) private {
        if (to == address(0) || to == address(this)) revert BadAddress();
        emit Withdrawn(peer, to, amountNano);
        TOKEN.safeTransfer(to, _inTokens(amountNano));
    }

    /// @dev Frees a lock, less what the peer owes. `Escrow` sees to it that this is never more than the lock.
    function _unlock(uint256 peer, uint256 lockNano, int256 owedNano) private {
        unchecked {
            int256 freedNano = int256(lockNano) - owedNano;
            assert(freedNano >= 0);
            _accounts[peer] += uint256(freedNano) - (lockNano << 128);
        }
    }

    // ---------------------------------------------------------------- Inside: orders

    function _place(Request request, Peer memory peer) private returns (uint256 lockNano) {
        uint32 slot = request.slot();
        _requireOpen(slot);
        Slot storage s = _slots[slot];
        Book book = s.book;
        Order order = _orderFrom(request, peer, book.orders());
        (book, lockNano) = _lockFor(order, book);

        uint256 id = peer.id;
        Order head = s.orders[id];
        if (head.placed() == type(uint8).max || book.orders() == type(uint16).max) revert BookFull(slot);
        uint256 key = id | (head.placed() << 16);
        if (key == id) (head, book) = (order.linkedTo(book.lastPeer()), book.joinedBy(id));
        else s.orders[key] = order;
        head = head.counting(order);
        _requireWithinConnection(slot, head, order.isAsk(), peer);

        s.orders[id] = head;
        s.book = book.counting().hashing(key, order);
        emit OrderPlaced(slot, Order.unwrap(order) | (key << 128));
    }

    function _orderFrom(Request request, Peer memory peer, uint256 arrival) private view returns (Order order) {
        uint256 counterparty = 0;
        if (request.counterparty() != address(0)) {
            counterparty = _peers[request.counterparty()].id;
            if (counterparty == 0 || counterparty == peer.id) revert BadCounterparty(request.counterparty());
        }
        order = OrderWord.pack(request, counterparty, arrival, peer.siteVersion);
        if (order.energyWh() < MIN_ORDER_WH) revert OrderTooSmall(MIN_ORDER_WH);
    }

    /// @dev An empty book takes the latest caps. They are kept twice so that the usual case reads one word.
    function _lockFor(Order order, Book book) private view returns (Book, uint256) {
        NumberedCaps storage latest = _latestCaps;
        (uint256 id, uint256 fee) = (latest.id, latest.feeMicro);
        (uint256 shortfall, uint256 surplus) = (latest.shortfallMicro, latest.surplusMicro);
        if (book.orders() == 0) book = BookWord.opened(id);
        else if (book.capsId() != id) return (book, Escrow.lockNano(order, _caps[book.capsId()]));
        return (book, Escrow.lockNano(order, fee, shortfall, surplus));
    }

    function _requireOpen(uint32 slot) private view {
        unchecked {
            uint256 first = _firstOpenSlot();
            if (slot < first) revert SlotClosed(slot);
            if (slot >= first + HORIZON_SLOTS) revert BeyondHorizon(slot, uint32(first + HORIZON_SLOTS - 1));
        }
    }

    function _requireWithinConnection(uint32 slot, Order head, bool ask, Peer memory peer) private view {
        (uint256 orders, uint256 bidWh, uint256 askWh, uint256 firmAskWh) = head.tally();
        if (orders > MAX_OPEN_ORDERS) revert TooManyOpenOrders(slot, MAX_OPEN_ORDERS);
        unchecked {
            uint256 offeredWh = ask ? askWh : bidWh;
            uint256 limitWh = (peer.capacityW * SLOT_SECONDS) / 1 hours;
            if (offeredWh > limitWh) revert OverCapacity(slot, offeredWh, limitWh);
            if (!ask) return;
            limitWh = (peer.firmExportW * SLOT_SECONDS) / 1 hours;
            if (firmAskWh > limitWh) revert OverFirmExport(slot, firmAskWh, limitWh);
        }
    }

    // ---------------------------------------------------------------- Inside: clearing

    function _slotToClear(uint32 slot) private view returns (Slot storage s) {
        if (msg.sender != _oracle) revert NotOracle(_oracle);
        s = _slots[slot];
        _requireUncleared(s, slot);
        if (block.timestamp < _closingOf(slot)) revert TooEarly(slot, _closingOf(slot));
        if (block.timestamp >= _clearDeadline(slot)) revert TooLate(slot, _clearDeadline(slot));
    }

    function _requireUncleared(Slot storage s, uint32 slot) private view {
        if (s.book.orders() == 0) revert EmptyBook(slot);
        if (s.book.state() > State.Posting) revert WrongState(slot, s.book.state());
    }

    function _hashOf(uint32 slot, bytes20 bookHash, Chunk calldata chunk) private pure returns (bytes32) {
        return keccak256(abi.encodePacked(slot, bookHash, chunk.next, chunk.last, chunk.trades));
    }

    function _post(Slot storage s, uint32 slot, Chunk calldata chunk) private {
        Terms memory terms = _termsOf(slot);
        Progress memory progress = s.progress;
        Funds memory funds = s.funds;
        Trade[] calldata trades = chunk.trades;
        (uint256 traders, uint256 volumeWh) = (progress.readingsDue, progress.volumeWh);
        for (uint256 i = 0; i < trades.length; ++i) {
            Trade trade = trades[i];
            if (trade.energyWh() == 0) revert EmptyTrade(slot, uint24(trade.bidKey()));
            if (uint16(trade.bidKey()) == uint16(trade.askKey())) revert SelfTrade(slot, uint24(trade.bidKey()));
            unchecked {
                traders += _fill(s, trade, false, terms, funds) + _fill(s, trade, true, terms, funds);
                volumeWh += trade.energyWh();
            }
        }
        // Both fit: each peer is counted once, and no order is overfilled.
        (progress.readingsDue, progress.volumeWh) = (uint16(traders), uint40(volumeWh));
        progress.trades += uint32(trades.length);
        progress.resultToTime = uint32(block.timestamp);
        s.progress = progress;
        s.funds = funds;
        s.digest = chunk.next;
        emit TradesPosted(slot, progress.attempt, trades);

        if (chunk.last) {
            s.book = s.book.inState(State.Cleared);
            _exposureNano += uint128(Escrow.exposureNano(progress.volumeWh, terms.caps, terms.prices));
            emit SlotCleared(slot, progress.attempt, chunk.next);
        }
    }

    /// @dev Checks one side of a trade against its order, and adds it to the order's fill.
    /// @return newTraders 1 if this is the peer's first trade in the result, else 0.
    function _fill(
        Slot storage s,
        Trade trade,
        bool ask,
        Terms memory terms,
        Funds memory funds
    ) private returns (uint256 newTraders) {
        uint256 key = ask ? trade.askKey() : trade.bidKey();
        uint256 attempt = terms.attempt;
        Order order = s.orders[key];
        _requireAllowed(order, trade, ask, terms.slot, key);

        // A stamped head marks a peer who traded, whichever of its orders did.
        Order head = key < NEXT_INDEX ? order : s.orders[uint16(key)];
        if (!head.isStamped(attempt)) {
            if (key >= NEXT_INDEX) s.orders[uint16(key)] = head.withFill(attempt, 0, 0, 0);
            newTraders = 1;
        }

        (uint256 filledWh, int256 valueNano, int256 feeNano) = order.fill(attempt);
        unchecked {
            uint256 wh = trade.energyWh();
            if (filledWh + wh > order.energyWh()) revert Overfilled(terms.slot, uint24(key));
            int256 capNano = int256(wh * terms.caps.feeMicro);
            int256 addedNano = trade.feeNano(ask);
            int256 totalNano = feeNano + addedNano;
            if (addedNano > capNano || addedNano < -capNano || totalNano != int48(totalNano)) {
                revert FeeOverCap(terms.slot, uint24(key));
            }
            funds.restate(feeNano, totalNano);
            valueNano += int256(wh) * trade.priceMicro();
            s.orders[key] = order.withFill(attempt, filledWh + wh, valueNano, totalNano);
        }
    }

    function _requireAllowed(Order order, Trade trade, bool ask, uint32 slot, uint256 key) private pure {
        if (!order.isLive()) revert NoSuchOrder(slot, uint24(key));
        if (order.isAsk() != ask) revert WrongSide(slot, uint24(key));
        if (order.counterparty() != 0 && order.counterparty() != uint16(ask ? trade.bidKey() : trade.askKey())) {
            revert WrongCounterparty(slot, uint24(key));
        }
        if (ask ? trade.priceMicro() < order.priceMicro() : trade.priceMicro() > order.priceMicro()) {
            revert PriceOutsideLimit(slot, uint24(key));
        }
    }

    // ---------------------------------------------------------------- Inside: settlement

    /// @dev Fixes how far the slot's claims are covered, so that they shrink alike over any number of calls.
    function _beginSettling(Slot storage s, uint32 slot) private {
        if (s.book.state() != State.Cleared) revert WrongState(slot, _stateOf(slot));
        if (s.progress.readingsDue != 0 && block.timestamp < _meterDeadline(slot)) {
            revert TooEarly(slot, _meterDeadline(slot));
        }
        Terms memory terms = _termsOf(slot);
        _exposureNano -= uint128(Escrow.exposureNano(s.progress.volumeWh, terms.caps, terms.prices));

        Funds memory funds = s.funds;
        if (funds.claimsNano > funds.coverNano) {
            uint80 drawnNano = funds.claimsNano - funds.coverNano;
            if (drawnNano > _reserveNano) drawnNano = uint80(_reserveNano);
            _reserveNano -= drawnNano;
            s.funds = Funds(funds.claimsNano, funds.coverNano + drawnNano, int96(uint96(drawnNano)));
        }
        s.book = s.book.inState(State.Settling);
        s.progress.payoutFromTime = uint32(block.timestamp);
    }

    /// @dev Walks the slot's peers: frees each one's locks, and settles its trades if it has any.
    function _payOut(Slot storage s, uint32 slot, uint256 maxOrders) private returns (bool finished) {
        Terms memory terms = _termsOf(slot);
        Funds memory funds = s.funds;
        uint256 peer = s.progress.nextPeer;
        int256 potNano = funds.potNano;
        for (uint256 done = 0; peer != 0 && done < maxOrders; ) {
            Order head = s.orders[peer];
            int256 owedNano = head.isStamped(terms.attempt) ? _bill(s, peer, head, terms, funds) : int256(0);
            _unlock(peer, _locksOf(s, peer, head, terms.caps), owedNano);
            unchecked {
                potNano += owedNano;
                done += head.placed();
            }
            peer = head.previousPeer();
        }
        s.funds.potNano = int96(potNano);
        (s.progress.nextPeer, s.progress.payoutToTime) = (uint16(peer), uint32(block.timestamp));
        return peer == 0;
    }

    /// @dev What a peer who traded owes, or is owed if negative. Emits the line of its statement.
    function _bill(
        Slot storage s,
        uint256 peer,
        Order head,
        Terms memory terms,
        Funds memory funds
    ) private returns (int256 owedNano) {
        Position memory p = _positionOf(s, peer, head, terms.attempt);
        uint256 mark = s.gaps[peer];
        delete s.gaps[peer];
        unchecked {
            uint256 gapWh = mark == 0 ? 0 : mark - 1;
            if (gapWh != 0) _priceGap(s, peer, head, terms, p, gapWh);
            int256 imbalanceNano = p.imbalanceNano;
            if (imbalanceNano < 0) imbalanceNano = Escrow.shrunk(imbalanceNano, funds);
            int256 feeNano = p.chargesNano;
            if (p.rebatesNano != 0) feeNano -= Escrow.shrunk(p.rebatesNano - p.forfeitNano, funds);

            // Each amount fits 64 bits: it is at most 2^32 Wh at 2^31.
            uint256 money = _low64(p.boughtNano) | (_low64(p.soldNano) << 64) | (_low64(feeNano) << 128);
            uint256 energy = p.boughtWh | (p.soldWh << 32) | (gapWh << 64) | (mark == 0 ? 0 : 1 << 96);
            emit PeerSettled(terms.slot, uint16(peer), energy, money | (_low64(imbalanceNano) << 192));
            return p.boughtNano - p.soldNano + feeNano + imbalanceNano;
        }
    }

    /// @dev Sets a gap above zero against the filled orders on the side of the peer's net position, the highest
    /// stake per Wh first. So no part of those fills can have earned more than the gap costs. A peer has at
    /// most 255 orders, which bounds both loops.
    function _priceGap(
        Slot storage s,
        uint256 peer,
        Order head,
        Terms memory terms,
        Position memory p,
        uint256 gapWh
    ) private view {
        uint256 placed = head.placed();
        if (placed == 1) {
            // A gap is at most the position, so nothing is left of it.
            // slither-disable-next-line unused-return
            p.fail(head, gapWh, terms.attempt, terms.prices);
            return;
        }
        // The heap is built from its leaves up. Zero stands for an order that takes none of the gap, or no more.
        uint256[] memory heap = new uint256[](placed);
        unchecked {
            while (placed != 0) {
                uint256 key = peer + --placed * NEXT_INDEX;
                Order order = s.orders[key];
                (int256 wh, int256 chargeNano, int256 rebateNano) = Escrow.stake(order, terms.attempt, terms.prices);
                // This compares two sides, and no balance or time.
                // slither-disable-next-line incorrect-equality
                bool liable = wh != 0 && order.isAsk() == (p.soldWh > p.boughtWh);
                Escrow.sink(heap, placed, liable ? Escrow.rankOf(wh, chargeNano + rebateNano, key) : 0);
            }
            while (gapWh != 0) {
                gapWh = p.fail(s.orders[uint24(heap[0])], gapWh, terms.attempt, terms.prices);
                Escrow.sink(heap, 0, 0);
            }
        }
    }

    function _locksOf(Slot storage s, uint256 peer, Order head, Caps memory caps) private view returns (uint256 sum) {
        if (head.isLive()) sum = Escrow.lockNano(head, caps);
        unchecked {
            for (uint256 index = head.placed() - 1; index != 0; --index) {
                Order order = s.orders[peer + index * NEXT_INDEX];
                if (order.isLive()) sum += Escrow.lockNano(order, caps);
            }
        }
    }

    function _positionOf(
        Slot storage s,
        uint256 peer,
        Order head,
        uint256 attempt
    ) private view returns (Position memory position) {
        position.add(head, attempt);
        unchecked {
            for (uint256 index = head.placed() - 1; index != 0; --index) {
                position.add(s.orders[peer + index * NEXT_INDEX], attempt);
            }
        }
    }

    function _low64(int256 x) private pure returns (uint256) {
        return uint64(uint256(x));
    }

    // ---------------------------------------------------------------- Inside: the clock

    function _stateOf(uint32 slot) private view returns (State state) {
        state = _slots[slot].book.state();
        if (state == State.Open && slot < _firstOpenSlot()) state = State.Closed;
    }

    function _firstOpenSlot() private view returns (uint256) {
        unchecked {
            return (block.timestamp + GATE_SECONDS) / SLOT_SECONDS + 1;
        }
    }

    function _closingOf(uint256 slot) private view returns (uint256) {
        return slot * SLOT_SECONDS - GATE_SECONDS;
    }

    function _clearDeadline(uint256 slot) private view returns (uint256) {
        return _closingOf(slot) + CLEAR_SECONDS;
    }

    function _endOf(uint256 slot) private view returns (uint256) {
        return (slot + 1) * SLOT_SECONDS;
    }

    function _meterDeadline(uint256 slot) private view returns (uint256) {
        return _endOf(slot) + METER_SECONDS;
    }
}
// slither-disable-end timestamp
