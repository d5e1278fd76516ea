# Unpacks Debian's SoapySDR modules under artifacts/, and builds the stand-ins beneath them: see README.md.
out := ../../artifacts/standins
root := $(out)/root
debian := $(root)/usr/lib/$(shell $(CXX) -print-multiarch)
debian_modules := $(debian)/SoapySDR/modules0.8

packages := $(addprefix soapysdr0.8-module-,uhd lms7 hackrf rtlsdr bladerf) \
  libuhd4.3.0 liblimesuite22.09-1 libhackrf0 librtlsdr0 \
  $(addprefix lib,$(addsuffix -dev,uhd limesuite bladerf usb-1.0-0 boost1.74)) \
  $(addprefix libboost-,$(addsuffix 1.74.0,chrono filesystem serialization thread)) libpython3.11

CXXFLAGS := -std=c++17 -O1 -Wall -Wextra -Werror -fPIC -isystem $(root)/usr/include -isystem $(root)/usr/include/lime
# The loops over samples are worth the compiler's time.
fast := -O3 -fcx-limited-range
link = $(CXX) $(CXXFLAGS) -shared -Wl,-z,nodelete $(filter %.cpp %.o %.so,$^) -o $@
air := $(out)/lib/libair.so
shared := air.hpp crystal.hpp $(out)/unpacked

$(out)/built: $(out)/lib/libusb-1.0.so.0 $(out)/lib/libbladeRF.so.2 $(out)/uhd/standin.so $(out)/lime/standin.so
	mkdir -p $(addprefix $(out)/,hackrf rtlsdr bladerf)
	cp $(debian_modules)/libuhdSupport.so $(out)/uhd
	cp $(debian_modules)/libLMS7Support.so $(out)/lime
	cp $(debian_modules)/libHackRFSupport.so $(out)/hackrf
	cp $(debian_modules)/librtlsdrSupport.so $(out)/rtlsdr
	cp $(debian_modules)/libbladeRFSupport.so $(out)/bladerf
	touch $@

# Not installed, or every SoapySDR program on the machine would load the modules, and search the network with them.
$(out)/unpacked: Makefile
	rm -rf $(out) && mkdir -p $(addprefix $(out)/,debs lib uhd lime)
	cd $(out)/debs && apt-get -o APT::Sandbox::User="$$(id -un)" download -qq $(packages)
	for deb in $(out)/debs/*.deb; do dpkg-deb -x "$$deb" $(root) || exit; done
	rm -r $(out)/debs
	touch $@

$(air): air.cpp crystal.cpp interpolator.hpp $(shared)
	$(link) $(fast) -Wl,-soname,libair.so

$(out)/lib/libusb-1.0.so.0: libusb.cpp hackrf.cpp rtlsdr.cpp usb.hpp $(out)/libusb.o $(air)
	$(link) $(fast)

$(out)/lib/libbladeRF.so.2: bladerf.cpp bladerf_streams.hpp $(out)/bladerf.o $(air)
	$(link) $(fast)

# SoapySDR loads these two like modules, and they then register with their libraries.
$(out)/uhd/standin.so: usrp.cpp usrp_streams.hpp $(air)
	$(link) $(debian)/libuhd.so.4.3.0

$(out)/lime/standin.so: lime.cpp lime_chip.hpp $(air)
	$(link) $(debian)/libLimeSuite.so.22.09-1

# Whatever Debian's binaries import, and a stand-in does not define, returns its library's code for "not supported".
$(out)/libusb.o: unsupported := -12
$(out)/bladerf.o: unsupported := -8
$(out)/%.o: $(out)/unpacked
	nm -Du $(debian)/lib*.so.* $(debian_modules)/*.so | grep -o '\b$*_\w*$$' | sort -u \
	  | sed 's/.*/__attribute__((weak)) int &(void) { return $(unsupported); }/' | $(CC) -x c -fPIC -c - -o $@
