export function showPin(alarm) {}
