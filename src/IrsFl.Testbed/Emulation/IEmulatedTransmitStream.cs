using MathNet.Numerics;

namespace IrsFl.Testbed.Emulation;

/// <summary>What a stream call gives: a count or an error code, with flags and a time.</summary>
internal readonly record struct StreamResult(int Code, int Flags = 0, long TimeNs = 0);

/// <summary>An emulated radio's transmit stream.</summary>
internal interface IEmulatedTransmitStream
{
    /// <summary>The samples are channel after channel. Returns how many of each were taken, or an error code.</summary>
    int Write(ReadOnlySpan<Complex32> samples, int flags, long timeNs, long timeoutUs);

    StreamResult ReadStatus(long timeoutUs);

    void Deactivate();
}
