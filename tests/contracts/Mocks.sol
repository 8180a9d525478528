// SPDX-License-Identifier: MIT
pragma solidity 0.8.39;

/// @dev A token with the quirks of real ones, each behind a switch.
contract QuirkyToken {
    uint8 public constant decimals = 6;
    mapping(address => uint256) public balanceOf;
    mapping(address => mapping(address => uint256)) public allowance;

    bool private silent;
    bool private refusing;
    uint256 private feePercent;
    address private blocked;
    bytes private callback;

    function configure(bool silent_, bool refusing_, uint256 fee, address blocked_, bytes memory callback_) external {
        (silent, refusing, feePercent, blocked, callback) = (silent_, refusing_, fee, blocked_, callback_);
    }

    function mint(address to, uint256 amount) external {
        balanceOf[to] += amount;
    }

    function approve(address spender, uint256 amount) external {
        allowance[msg.sender][spender] = amount;
    }

    function transfer(address to, uint256 amount) external returns (bool) {
        return move(msg.sender, to, amount);
    }

    function transferFrom(address from, address to, uint256 amount) external returns (bool) {
        allowance[from][msg.sender] -= amount;
        return move(from, to, amount);
    }

    function move(address from, address to, uint256 amount) private returns (bool) {
        if (refusing) return false;
        require(from != blocked && to != blocked, "account is blacklisted");
        balanceOf[from] -= amount;
        balanceOf[to] += amount - (amount * feePercent) / 100;
        if (callback.length != 0) {
            (bool passed, bytes memory reason) = msg.sender.call(callback);
            if (!passed) {
                assembly {
                    revert(add(reason, 32), mload(reason))
                }
            }
        }
        if (silent) {
            assembly {
                return(0, 0)
            }
        }
        return true;
    }
}
