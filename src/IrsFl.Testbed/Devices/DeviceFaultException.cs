namespace IrsFl.Testbed.Devices;

/// <summary>What went wrong with a device or a burst.</summary>
public enum DeviceFault
{
    /// <summary>The device cannot be opened or is gone for good: missing, in use, no permission, no library.</summary>
    Unavailable,

    /// <summary>The device cannot do what the bench asks of it.</summary>
    Unsupported,

    /// <summary>The device did not answer in time, or kept answering wrongly.</summary>
    NoAnswer,

    /// <summary>The board restarted or was reconnected, so the pattern set before may not have been in place.</summary>
    PatternLost,

    /// <summary>A timed burst or capture reached the radio after its time.</summary>
    Late,

    /// <summary>A radio that acknowledges its bursts did not, so the burst may have left untimed.</summary>
    Unacknowledged,

    /// <summary>The transmitter ran out of samples within a burst.</summary>
    Underflow,

    /// <summary>The receiver dropped samples.</summary>
    Overflow,

    /// <summary>The radio is not locked to the shared reference.</summary>
    ReferenceUnlocked,

    /// <summary>The received samples show a node that was late, silent or out of phase, or a receiver that clipped.</summary>
    CheckFailed,

    /// <summary>Something else transmitted during the burst.</summary>
    Interference,
}

/// <summary>A device failed. The message names the device and the cause, and is fit to show.</summary>
/// <param name="fault">The kind of failure.</param>
/// <param name="message">The device, the cause and, where known, the remedy.</param>
/// <param name="innerException">The failure behind it, if any.</param>
public sealed class DeviceFaultException(DeviceFault fault, string message, Exception? innerException = null)
    : Exception(message, innerException)
{
    /// <summary>The kind of failure.</summary>
    public DeviceFault Fault { get; } = fault;

    /// <summary>Whether the same call may succeed when tried again.</summary>
    public bool IsTransient => Fault is not (DeviceFault.Unavailable or DeviceFault.Unsupported);

    /// <summary>The node that is to blame, if it is one alone.</summary>
    internal int? Node { get; init; }
}
