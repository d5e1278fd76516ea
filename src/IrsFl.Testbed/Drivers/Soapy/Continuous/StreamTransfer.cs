using MathNet.Numerics;

namespace IrsFl.Testbed.Drivers.Soapy.Continuous;

/// <summary>A burst or a capture at its place in a stream, which passes in blocks.</summary>
internal abstract class StreamTransfer<TBlock>(long startTicks, int length, CancellationToken cancellation) : Transfer
{
    public CancellationToken Cancellation => cancellation;

    public int Copied { get; private set; }

    public bool IsWhole => Copied == length;

    /// <summary>The tick of the first sample that is still to be copied.</summary>
    public long DueTicks => startTicks + Copied;

    /// <summary>Copies as much as lies in a block that holds its next sample.</summary>
    public void Exchange(TBlock block, long blockTicks, int blockSamples)
    {
        var offset = (int)(DueTicks - blockTicks);
        var count = Math.Min(length - Copied, blockSamples - offset);
        Copy(block, offset, count);
        Copied += count;
    }

    protected abstract void Copy(TBlock block, int blockOffset, int count);
}

/// <summary>A burst, copied into blocks of zeros with an array for each channel.</summary>
internal sealed class StreamBurst(
    long startTicks,
    IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
    CancellationToken cancellation
) : StreamTransfer<Complex32[][]>(startTicks, channels[0].Length, cancellation)
{
    protected override void Copy(Complex32[][] block, int blockOffset, int count)
    {
        for (var channel = 0; channel < block.Length; channel++)
        {
            channels[channel].Span.Slice(Copied, count).CopyTo(block[channel].AsSpan(blockOffset));
        }
    }
}

/// <summary>A capture, cut out of the packets that are read.</summary>
internal sealed class StreamCapture(long startTicks, Memory<Complex32> samples, CancellationToken cancellation)
    : StreamTransfer<ReadOnlyMemory<Complex32>>(startTicks, samples.Length, cancellation)
{
    protected override void Copy(ReadOnlyMemory<Complex32> block, int blockOffset, int count) =>
        block.Span.Slice(blockOffset, count).CopyTo(samples.Span[Copied..]);
}
