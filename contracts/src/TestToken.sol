// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";

/// @title Play money for trials
/// @notice Anyone can mint any amount, so it is worth nothing.
contract TestToken is ERC20 {
    // Immutables are named as constants are, as solhint asks.
    // slither-disable-next-line naming-convention
    uint8 private immutable DECIMALS;

    constructor(uint8 decimals_) ERC20("Feederbook test money", "TEST") {
        DECIMALS = decimals_;
    }

    function mint(address to, uint256 amount) external {
        _mint(to, amount);
    }

    function decimals() public view override returns (uint8) {
        return DECIMALS;
    }
}
