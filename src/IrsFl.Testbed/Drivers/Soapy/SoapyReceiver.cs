using System.Runtime.InteropServices;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;
using static IrsFl.Testbed.Drivers.Soapy.SoapyNative;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>What timed and untimed receivers share: reading packets.</summary>
internal abstract unsafe class SoapyReceiver(SoapyDevice device, StreamSetup setup, RadioSettings radio)
    : SoapyStream(device, setup, radio),
        IReceiver
{
    private const int LongReadSamples = 16_384;
    private Complex32[] _buffer = [];
    private Complex32[] _interleaved = [];

    /// <summary>What readStream gives. The samples last until the next read.</summary>
    /// <param name="Error">A negative code, or 0. A timeout is no error, but an empty packet.</param>
    /// <param name="Samples">The antennas', interleaved.</param>
    /// <param name="TimeNs">The first sample's time, if the driver tells.</param>
    protected readonly record struct Packet(int Error, ReadOnlyMemory<Complex32> Samples, long? TimeNs);

    public int AntennaCount => Setup.AntennaCount;

    public abstract Task ReceiveAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation);

    /// <summary>A read lasts until it is full, so the last one ends with the wanted samples if it can.</summary>
    protected Packet ReadPacket(long wanted = long.MaxValue, int timeoutUs = PollUs)
    {
        // Less than a whole packet at a time loses samples or timestamps on some drivers.
        var length = Math.Max(LongReadSamples, MtuSamples);
        var asked = (nuint)Math.Clamp(wanted <= length ? wanted : wanted - MtuSamples, MtuSamples, length);
        var channelCount = Setup.Channels.Length;
        if (_buffer.Length != length * channelCount)
        {
            _buffer = new Complex32[length * channelCount];
            _interleaved = AntennaCount == 1 ? _buffer : new Complex32[length * AntennaCount];
        }

        fixed (Complex32* first = _buffer)
        {
            var buffers = stackalloc void*[channelCount];
            for (var channel = 0; channel < channelCount; channel++)
            {
                buffers[channel] = first + (channel * length);
            }

            var flags = 0;
            var timeout = new CLong(timeoutUs + (int)(1e6 * Device.Traits.BuffersDroppedOnOverrun * MtuSamples / SampleRateHz));
            var count = SoapySDRDevice_readStream(Device.Handle, Stream, buffers, asked, ref flags, out var timeNs, timeout);
            Device.Checked(count);
            return count is > 0 or SoapyCodes.Timeout
                ? new Packet(0, Interleave(Math.Max(0, count), length), (flags & SoapyCodes.HasTime) != 0 ? timeNs : null)
                : new Packet(count, default, null);
        }
    }

    private ReadOnlyMemory<Complex32> Interleave(int count, int channelLength)
    {
        for (var antenna = 0; antenna < AntennaCount; antenna++)
        {
            Antennas.Put<Complex32>(_buffer.AsSpan(antenna * channelLength, count), _interleaved, antenna, AntennaCount);
        }

        return _interleaved.AsMemory(0, count * AntennaCount);
    }
}
