// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {IMarket} from "./IMarket.sol";
import {Order} from "./Words.sol";

/// @dev One peer's orders in one slot, summed.
struct Position {
    uint256 boughtWh;
    uint256 soldWh;
    int256 boughtNano;
    int256 soldNano;
    int256 chargesNano;
    int256 rebatesNano;
    int256 imbalanceNano; // What its gap costs, or is credited if negative.
    int256 forfeitNano; // The part of its rebates that its gap loses.
}

/// @title What an order locks, and what a broken promise costs
/// @notice The two belong together: no fill, fee and imbalance can cost more than the lock.
/// @dev Arithmetic is unchecked because its inputs are narrow: energy is under 2^40, a price under
/// 2^33 and a sum of money under 2^80.
library Escrow {
    /// @dev At worst a bid pays its limit, uses nothing, and pays to be rid of the surplus. At worst an
    /// ask earns its limit, delivers nothing, and pays the shortfall price. Both pay the highest fee.
    function lockNano(
        Order order,
        uint256 feeMicro,
        uint256 shortfallMicro,
        uint256 surplusMicro
    ) internal pure returns (uint256) {
        unchecked {
            int256 price = order.priceMicro();
            int256 lossMicro = order.isAsk() ? int256(shortfallMicro) - price : int256(surplusMicro) + price;
            return order.energyWh() * (lossMicro > 0 ? feeMicro + uint256(lossMicro) : feeMicro);
        }
    }

    function lockNano(Order order, IMarket.Caps memory caps) internal pure returns (uint256) {
        return lockNano(order, caps.feeMicro, caps.shortfallMicro, caps.surplusMicro);
    }

    /// @dev Adds what the result numbered `attempt` gave an order.
    function add(Position memory p, Order order, uint256 attempt) internal pure {
        (uint256 wh, int256 valueNano, int256 feeNano) = order.fill(attempt);
        unchecked {
            if (order.isAsk()) (p.soldWh, p.soldNano) = (p.soldWh + wh, p.soldNano + valueNano);
            else (p.boughtWh, p.boughtNano) = (p.boughtWh + wh, p.boughtNano + valueNano);
            if (feeNano > 0) p.chargesNano += feeNano;
            else p.rebatesNano -= feeNano;
        }
    }

    /// @dev How much of its net position the peer did not deliver or use. Doing more is no gap.
    function gapWh(Position memory position, int256 netExportWh) internal pure returns (uint256) {
        unchecked {
            int256 promisedWh = int256(position.soldWh) - int256(position.boughtWh);
            if (promisedWh < 0) (promisedWh, netExportWh) = (-promisedWh, -netExportWh);
            return positive(promisedWh - int256(positive(netExportWh)));
        }
    }

    /// @dev What it costs to fail an order's whole fill: the worse of its own price and the imbalance price, and
    /// its rebate. A negative charge is a credit.
    function stake(
        Order order,
        uint256 attempt,
        IMarket.Prices memory prices
    ) internal pure returns (int256 wh, int256 chargeNano, int256 rebateNano) {
        (uint256 filledWh, int256 valueNano, int256 feeNano) = order.fill(attempt);
        unchecked {
            wh = int256(filledWh);
            chargeNano = order.isAsk()
                ? max(wh * prices.shortfallMicro, valueNano)
                : max(-wh * prices.surplusMicro, -valueNano);
            rebateNano = feeNano < 0 ? -feeNano : int256(0);
        }
    }

    /// @dev Sets as much of a gap as fits against an order that has a fill, and takes that share of its stake,
    /// rounded against the peer. No order gives more than its stake, so its lock covers it.
    function fail(
        Position memory p,
        Order order,
        uint256 gap,
        uint256 attempt,
        IMarket.Prices memory prices
    ) internal pure returns (uint256 restWh) {
        (int256 wh, int256 chargeNano, int256 rebateNano) = stake(order, attempt, prices);
        unchecked {
            int256 failedWh = int256(gap) < wh ? int256(gap) : wh;
            p.imbalanceNano += _divideUp(failedWh * chargeNano, wh);
            if (rebateNano != 0) p.forfeitNano += _divideUp(failedWh * rebateNano, wh);
            return gap - uint256(failedWh);
        }
    }

    /// @dev Puts a rank at `place` in a binary heap, highest first, and lets it sink to where it belongs.
    function sink(uint256[] memory heap, uint256 place, uint256 rank) internal pure {
        unchecked {
            for (uint256 child = 2 * place + 1; child < heap.length; child = 2 * place + 1) {
                if (child + 1 < heap.length && heap[child + 1] > heap[child]) ++child;
                uint256 below = heap[child];
                if (below <= rank) break;
                heap[place] = below;
                place = child;
            }
            heap[place] = rank;
        }
    }

    /// @dev Sorts an order that has a fill by its stake per Wh, and keeps its key in the low 24 bits. Fills are
    /// under 2^24 Wh, so 48 binary places tell any two rates apart. The offset lifts every rate above zero.
    function rankOf(int256 wh, int256 stakeNano, uint256 key) internal pure returns (uint256) {
        unchecked {
            return (uint256((stakeNano << 48) / wh + (1 << 96)) << 24) | key;
        }
    }

    /// @dev The most that rebates and credits on this much trade can take from the operator's account.
    function exposureNano(
        uint256 volumeWh,
        IMarket.Caps memory caps,
        IMarket.Prices memory prices
    ) internal pure returns (uint256) {
        uint256 creditMicro = positive(prices.surplusMicro) + positive(-int256(prices.shortfallMicro));
        return volumeWh * (2 * uint256(caps.feeMicro) + creditMicro);
    }

    /// @dev A rebate or credit, cut to the share of all claims that is covered.
    function shrunk(int256 claimNano, IMarket.Funds memory funds) internal pure returns (int256) {
        if (funds.coverNano >= funds.claimsNano) return claimNano;
        return (claimNano * int256(uint256(funds.coverNano))) / int256(uint256(funds.claimsNano));
    }

    /// @dev Replaces an amount owed to the operator (or by it, if negative) in the slot's totals.
    function restate(IMarket.Funds memory funds, int256 oldNano, int256 newNano) internal pure {
        unchecked {
            if (oldNano >= 0 && newNano >= 0) {
                funds.coverNano = uint80(funds.coverNano + uint256(newNano) - uint256(oldNano));
            } else {
                funds.coverNano = uint80(funds.coverNano + positive(newNano) - positive(oldNano));
                funds.claimsNano = uint80(funds.claimsNano + positive(-newNano) - positive(-oldNano));
            }
        }
    }

    function positive(int256 x) internal pure returns (uint256) {
        return x > 0 ? uint256(x) : 0;
    }

    function max(int256 a, int256 b) internal pure returns (int256) {
        return a > b ? a : b;
    }

    function _divideUp(int256 x, int256 divisor) private pure returns (int256) {
        // Division truncates toward zero, which for a negative number is already up.
        unchecked {
            return (x > 0 ? x + divisor - 1 : x) / divisor;
        }
    }
}
