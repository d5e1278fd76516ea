using System.Buffers;
using System.Runtime.InteropServices;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;
using static IrsFl.Testbed.Drivers.Soapy.SoapyCodes;
using static IrsFl.Testbed.Drivers.Soapy.SoapyNative;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>
/// What timed and untimed transmitters share: the bench file's permission, without which they neither tune nor send; writing
/// samples; and reading the driver's reports.
/// </summary>
internal abstract unsafe class SoapyTransmitter(SoapyDevice device, StreamSetup setup, RadioSettings radio)
    : SoapyStream(device, setup, radio),
        ITransmitter
{
    /// <summary>A driver that never runs out of reports must not hold a burst up.</summary>
    protected const int MostReports = 10_000;

    private const int WriteTimeoutUs = 100_000;
    private readonly MemoryHandle[] _pins = new MemoryHandle[setup.Channels.Length];
    private int _stopCount;
    private bool _isActive;
    private bool _isGainSafe;

    public int ChannelCount => Setup.Channels.Length;

    /// <summary>What is to be sent. It is stopped by cancellation too.</summary>
    protected sealed record Burst(
        long StartTicks,
        IReadOnlyList<ReadOnlyMemory<Complex32>> Channels,
        Func<bool> IsStopped,
        CancellationToken Cancellation
    )
    {
        public int Length => Channels[0].Length;
    }

    /// <summary>What readStreamStatus gives: an error code, or 0 with flags.</summary>
    protected readonly record struct Report(int Code, int Flags, long TimeNs);

    public override RadioTuning Tune(RadioTuning requested)
    {
        _isGainSafe = false;
        if (!IsAllowed(requested.GainDb + Setup.GainOffsetsDb.Max()))
        {
            throw NotAllowed();
        }

        // A radio may raise a gain to its least.
        var found = base.Tune(requested);
        if (!IsAllowed(found.GainDb))
        {
            throw Device.Fault(
                DeviceFault.Unsupported,
                Invariant($"its gain reads back as {found.GainDb} dB, above radio.max_gain_db")
            );
        }

        _isGainSafe = true;
        // A Lime calibrates itself when first activated, which takes longer than a lead time.
        Device.Call(EnsureActive);
        return found;
    }

    public abstract Task TransmitAsync(
        long startTicks,
        IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
        CancellationToken cancellation
    );

    public virtual void StopTransmitting() => Interlocked.Increment(ref _stopCount);

    public override void CloseStream()
    {
        _isActive = false;
        base.CloseStream();
    }

    protected void CheckShape(IReadOnlyList<ReadOnlyMemory<Complex32>> channels)
    {
        if (channels.Count != ChannelCount || channels.Any(channel => channel.IsEmpty || channel.Length != channels[0].Length))
        {
            throw new ArgumentException("A burst is one buffer for each channel, all equally long.", nameof(channels));
        }
    }

    protected Burst NewBurst(long startTicks, IReadOnlyList<ReadOnlyMemory<Complex32>> channels, CancellationToken cancellation)
    {
        CheckShape(channels);
        var stopsBefore = Volatile.Read(ref _stopCount);
        return new Burst(
            startTicks,
            channels,
            IsStopped: () => Volatile.Read(ref _stopCount) != stopsBefore || cancellation.IsCancellationRequested || IsClosing,
            cancellation
        );
    }

    protected void CheckPermission()
    {
        if (!_isGainSafe)
        {
            throw NotAllowed();
        }
    }

    /// <summary>Drops what the driver still holds, where it can. UHD cannot: a queued burst leaves all the same.</summary>
    protected void Flush()
    {
        // A timestamping Pluto would keep its queue too, and takes up to a second to stop.
        if (Device.ClockStream is null)
        {
            _isActive = false;
            Deactivate();
        }
    }

    /// <summary>Offers the driver samples from an offset on, once. Returns how many it took, which may be none.</summary>
    protected int Offer(IReadOnlyList<ReadOnlyMemory<Complex32>> channels, int offset, int count, int flags, long timeNs = 0)
    {
        try
        {
            var buffers = stackalloc void*[_pins.Length];
            for (var channel = 0; channel < _pins.Length; channel++)
            {
                _pins[channel] = channels[channel][offset..].Pin();
                buffers[channel] = _pins[channel].Pointer;
            }

            var timeout = new CLong(WriteTimeoutUs);
            var taken = SoapySDRDevice_writeStream(Device.Handle, Stream, buffers, (nuint)count, ref flags, timeNs, timeout);
            DriverThread.ReportProgress();
            return taken >= 0 || taken == SoapyCodes.Timeout ? Math.Max(0, taken) : throw StreamFault(taken);
        }
        finally
        {
            foreach (ref var pin in _pins.AsSpan())
            {
                pin.Dispose();
            }
        }
    }

    /// <summary>Ends a burst that was cut short, as far as the driver still listens: some radios hold their last sample.</summary>
    protected void EndOnZeros(int count)
    {
        ReadOnlyMemory<Complex32> zeros = new Complex32[count];
        try
        {
            Offer([.. Enumerable.Repeat(zeros, ChannelCount)], 0, count, EndBurst);
        }
        catch (DeviceFaultException)
        {
            // Whatever cut the burst short is the better explanation.
        }
    }

    /// <summary>The next report; null if none comes in time, or the driver makes none.</summary>
    protected Report? ReadReport(int timeoutUs)
    {
        nuint channelMask = 0;
        var flags = 0;
        long timeNs = 0;
        var timeout = new CLong(timeoutUs);
        var code = SoapySDRDevice_readStreamStatus(Device.Handle, Stream, ref channelMask, ref flags, ref timeNs, timeout);
        DriverThread.ReportProgress();
        if (code == NotSupported)
        {
            Thread.Sleep(timeoutUs / 1000);
        }

        return code is NotSupported or SoapyCodes.Timeout ? null : new Report(code, flags, timeNs);
    }

    /// <summary>What came before a burst must not be blamed on it.</summary>
    protected void DiscardReports()
    {
        var discarded = 0;
        while (discarded < MostReports && ReadReport(0) is not null)
        {
            discarded++;
        }
    }

    protected void EnsureActive()
    {
        if (!_isActive)
        {
            Activate();
            _isActive = true;
        }
    }

    private bool IsAllowed(double gainDb) => Radio.AllowTransmit && gainDb <= Radio.MaxGainDb + 1e-6;

    private DeviceFaultException NotAllowed() =>
        Device.Fault(DeviceFault.Unsupported, "transmitting needs radio.allow_transmit, and a gain within radio.max_gain_db");
}
